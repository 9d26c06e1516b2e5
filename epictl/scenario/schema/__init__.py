"""The keys of a scenario and the values that they take, as Pydantic models."""
