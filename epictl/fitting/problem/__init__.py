"""A scenario and its data compiled to a minimisation problem."""
