"""Numerical integration of ordinary differential equations with events."""
