"""Models that repeat in time: the periodic disease-free solution, its Floquet multipliers, and the periodic R0."""
