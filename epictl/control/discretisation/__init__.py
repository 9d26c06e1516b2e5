"""Meshes, and the states and controls on them."""
