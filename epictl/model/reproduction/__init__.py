"""Reproduction numbers: what a new infection is, the next-generation matrix, and R0."""
