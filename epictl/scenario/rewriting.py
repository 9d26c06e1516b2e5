"""Writing results into a scenario."""

from collections.abc import Collection, Mapping, Sequence

from epictl.scenario.loading import Scenario
from epictl.scenario.names import data_names, formulas
from epictl.scenario.raw import Document, Raw
from epictl.scenario.source import KeyPath

_NAMED_BY_PARAMETER = (
    ("parameters",),
    ("model", "parameters"),
    ("model", "labels"),
    ("fit", "estimate"),
    ("fit", "first_row"),
    ("sweep", "vary"),
)


def with_numbers(scenario: Scenario, changes: Mapping[str, Raw], kept: Collection[str] = ()) -> Scenario:
    """A scenario with other values at some dotted keys, as `Scenario.updated` gives, where no new value names a
    parameter but those `kept`.

    A scenario may hold no unused parameter, so those that only the replaced formulas used are removed with them.
    """
    unused = unused_parameters(scenario, [tuple(key.split(".")) for key in changes], kept)
    removals: Document = {}
    for section in _NAMED_BY_PARAMETER:
        key, given = ".".join(section), _at(scenario.document, section)
        if changes.get(key, True) is None or not set(unused) & set(given):
            continue
        if isinstance(given, list):  # `fit.estimate` may list bare names.
            removals[key] = [name for name in given if name not in unused]
        else:
            removals |= {f"{key}.{name}": None for name in unused if name in given}
    return scenario.updated({**changes, **removals})


def unused_parameters(scenario: Scenario, replaced: Sequence[KeyPath], kept: Collection[str] = ()) -> list[str]:
    """The parameters that nothing uses once the parts at these paths are gone, and those parameters with them."""
    spec, unused = scenario.spec, list[str]()
    given = {*spec.parameters, *(path[1] for path in replaced if path[0] == "parameters" and len(path) == 2)}
    gone = [*replaced, *(("model", "parameters", name, "default") for name in given)]
    uses = [(path, formula.names) for path, formula in formulas(spec)]
    in_data = set() if ("fit",) in gone else data_names(spec)
    while True:
        used = in_data.union(kept, *(names for path, names in uses if not any(path[: len(key)] == key for key in gone)))
        more = [name for name in scenario.names.of_kind("parameter") if name not in used and name not in unused]
        if not more:
            return unused
        unused += more
        gone += [(*section, name) for section in _NAMED_BY_PARAMETER for name in more]


def _at(document: Mapping[str, Raw], path: tuple[str, ...]) -> Raw:
    for key in path:
        document = document.get(key) or {}
    return document
