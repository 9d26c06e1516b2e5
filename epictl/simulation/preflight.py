"""The checks of a scenario that need its compiled model but no integration."""

from epictl.model.compiler import compile_system
from epictl.model.horizon import end_range, output_times
from epictl.scenario.loading import Scenario
from epictl.simulation import timeline
from epictl.simulation.deterministic import Integrator
from epictl.simulation.metrics import RunMetrics


def preflight(scenario: Scenario) -> None:
    """Raise what `simulate` would raise before it integrates. A fit's data may still supply the dates and the end."""
    if scenario.spec.fit and scenario.spec.time.start_date is None:
        return
    system = compile_system(scenario, compact=True)
    Integrator(system, RunMetrics.of(system).integrands_and_flows)
    if scenario.spec.time.end is not None:
        start, end = system.calendar.start, end_range(system)[1]
        output_times(system, start, end)
        timeline.build(system, system.values, start, end)
