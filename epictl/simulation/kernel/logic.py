"""Logical operations on graphs, in which false is 0 and true is 1."""

from functools import reduce

import casadi as ca
import numpy as np

from epictl.model.numeric import column


def every(*conditions: ca.SX) -> ca.SX:
    """Whether all entries of all the conditions are true."""
    return reduce(ca.logic_and, column(conditions).nonzeros() or [ca.SX(1)]) + ca.SX(0)


def some(*conditions: ca.SX) -> ca.SX:
    """Whether any entry of any of the conditions is true."""
    return reduce(ca.logic_or, column(conditions).nonzeros() or [ca.SX(0)]) + ca.SX(0)


def finite(graph: ca.SX) -> ca.SX:
    """For each entry, whether it is neither infinite nor NaN."""
    return ca.fabs(graph) < np.inf
