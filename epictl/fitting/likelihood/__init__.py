"""Observation noise, the likelihood and priors."""
