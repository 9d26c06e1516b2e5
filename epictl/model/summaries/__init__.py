"""The shape of `summary.json` for each kind of result. The solvers write these types, and `output/` reads them."""
