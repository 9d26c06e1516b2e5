"""The observed series, and what the model expects them to be."""
