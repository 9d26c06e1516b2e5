"""The kernel: a Runge-Kutta integrator compiled to machine code, which makes many runs of one system at once.

`ensemble.Ensemble` is the entry point. `program`, `instructions` and `machine` form a small compiler, and `run`
writes the integrator in its language, from the parts `stepper`, `timeline`, `timed_switches`, `events`, `peaks` and
`guards`. The methods of those parts do not compute: they emit the statements that will. Their attributes are variables
of the compiled program, with a value for each run.
"""
