"""The conformance suite: every scenario of `scenarios.py` goes through every engine of `engines.py`.

A new model feature adds an entry to `CASES`, and a new engine adds one to `ENGINES`.
"""
