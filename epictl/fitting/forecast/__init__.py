"""Forecasts from parameter draws, and their scores."""
