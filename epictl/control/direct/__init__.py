"""The direct method: Radau collocation with mesh refinement."""
