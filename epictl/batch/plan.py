from epictl.batch.prepared import PreparedSweep as Plan  # noqa: F401
