"""A scenario compiled to an optimal control problem."""
