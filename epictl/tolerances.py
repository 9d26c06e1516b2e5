"""Tolerances that several modules must agree on. One that a single module uses is a named constant there."""

# A constraint is kept if its violation is at most this share of its bound. An optimal policy follows a boundary arc
# to about this accuracy.
CONSTRAINT = 1e-5

# The relative tolerance of an integration whose result is reported, unless `solver.rtol` says otherwise.
DEFAULT_RTOL = 1e-8
# Under this relative tolerance, rounding errors in double precision outweigh the error that is being controlled.
LEAST_RTOL = 1e-13

# Two times that differ by this share of the run's largest time differ by rounding alone: about 20 units in the last
# place.
TIME_RESOLUTION = 4e-15
# A span that falls this much short of a whole number of periods or steps holds that number, as 0.3/0.1 holds 3.
WHOLE_PERIODS = 1e-9
# A time this many days before midnight belongs to the next day: weeks and years do not convert to days exactly.
WHOLE_DAYS = 1e-6

# A parameter may lie outside its declared range by this share of its value, which a formula's rounding can cause.
RANGE_SLACK = 1e-12
# An amount of people within this much of a whole number is that number, in a stochastic run.
WHOLE_PEOPLE = 1e-9

# Peaks whose heights differ by this share differ by rounding alone, as do those that a threshold event cuts off.
SAME_HEIGHT = 1e-10
# An output that varies by this share of its size over a run is a constant, whose peak is at the start.
CONSTANT_OUTPUT = 1e-12

# Added to a denominator that may be zero. It is far below any quantity of a model, and its inverse is finite.
TINY = 1e-300
# What an infinite or undefined value is replaced by where values must be compared and interpolated.
HUGE = 1e300
