"""Draws from the posterior distribution."""
