"""The one definition of a new infection: a move into an infected compartment from outside them all.

A compartment from which people relapse counts as infected even if `model.infected` leaves it out, so a relapse is
not a new infection. R0, Rt, totals of infections and the chance of extinction all use this rule.
"""

import casadi as ca

from epictl.model.system import System


class Infections:
    """The infected compartments of a system, and its flows of new infections.

    `names` lists the infected compartments in the model's order, the `relapsing` ones included, and `states` their
    places in x. `flows` gives the places of new infections in `System.flows`, and `flow_names` their names.
    """

    def __init__(self, system: System) -> None:
        model = system.scenario.spec.model
        self.relapsing = _relapsing(system)
        self.names = [name for name in model.compartments if name in (*model.infected, *self.relapsing)]
        self.states = system.indices(self.names)
        self.flow_names = [
            name
            for name, flow in model.rated_flows.items()
            if flow.target in self.names and flow.source not in self.names
        ]
        self.flows = [
            index for index, flow in enumerate(system.flows) if flow.counted and flow.cell.name in self.flow_names
        ]


def _relapsing(system: System) -> list[str]:
    """Compartments outside `model.infected` that only the infected enter, and that lead back with no new contact."""
    model = system.scenario.spec.model
    infected, x = set(model.infected), system.x[system.infected]
    flows = [(flow.source, flow.target, system.scope.graph(name)) for name, flow in model.rated_flows.items()]
    after = set(infected)
    for _ in model.compartments:
        after |= {target for source, target, _ in flows if source in after and target}
    for _ in model.compartments:
        after -= {target for source, target, _ in flows if source not in after} - infected
    # Whoever can be infected by contact on the way is susceptible, unless others can be too.
    sources = [source for source, target, _ in flows if target in infected and source not in infected]
    found = set(infected)
    for _ in model.compartments:
        found |= {s for s, t, rate in flows if s in after - found and t in found and not ca.depends_on(rate, x)}
    if all(source in found for source in sources):
        return []
    return [name for name in model.compartments if name in found - infected]
