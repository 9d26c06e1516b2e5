"""Optimal control: the problem, a direct and an indirect method, and the verification of their results."""
