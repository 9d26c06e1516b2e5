"""The search among local optima and among discrete levels."""
