"""A solver's numbers in the forms that a scenario writes: schedules, and the state from which a run starts."""

from collections.abc import Iterator, Mapping

import numpy as np

from epictl.model.numeric import Array
from epictl.model.system import System
from epictl.scenario.dimensions import Cell, Dimensions, count_cells
from epictl.scenario.raw import Document, Raw


def schedule_as_written(system: System, name: str, linear: bool, knots: Mapping[str, Array]) -> Document:
    """A schedule for an input. `knots` gives a number for each of its cells, by the time as it is to be written."""
    dimensions = system.scope.values[name].dimensions
    values: dict[str, Raw] = {time: system.scope.as_written(row, dimensions) for time, row in knots.items()}
    kind = "linear" if linear else "steps"
    first = next(iter(values.values()))
    if not isinstance(first, dict):
        return {kind: values}
    return {"by": first["by"], kind: {time: value["values"] for time, value in values.items()}}


def initial_keys(system: System) -> Iterator[tuple[Cell, Dimensions, list[int]]]:
    """The keys of `initial` that set every compartment: its name, or else a pick of each stage, as `E[stage=2]`.

    Each comes with the dimensions of its value, and the places of those cells in x.
    """
    for name in system.scenario.spec.model.compartments:
        dimensions = system.scope.values[name].dimensions
        places = np.reshape(system.indices([name]), (count_cells(dimensions), -1))
        for own in places.T.tolist():
            stage = system.states[own[0]].labels[-1:] if places.shape[1] > 1 else ()
            yield Cell(name, stage), dimensions, own
