"""Stochastic runs: each flow moves one whole person at a time, at its rate.

`ensemble.simulate_runs` is the entry point. It compiles a `JumpProcess`, and a `Simulator` takes the `RunStates`
along the timeline with the stepper of `exact` or of `leaping`. `outcomes` summarises them.
"""
