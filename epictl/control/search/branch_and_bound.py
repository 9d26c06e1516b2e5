"""Branch and bound for controls that are restricted to `levels` (Land and Doig 1960).

The bounds come from the relaxed problem, in which a control may lie between its levels.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epictl.control.direct import refinement
from epictl.control.direct.coarse import NEGLIGIBLE_RESIDUAL
from epictl.control.direct.collocation import Transcription
from epictl.control.nlp import NlpSolution
from epictl.control.problem.problem import Problem
from epictl.control.verification.verification import CheckedPolicy
from epictl.errors import SolverError
from epictl.model.numeric import Array

# The search may make as many solves as this, divided by the number of unknowns; counted, so that runs repeat.
_EFFORT = 100_000
_FEWEST_SOLVES, _MOST_SOLVES = 20, 450
# The most steps in which a dive fixes all choices.
_DIVE_STEPS = 12
# A value is on a level within this share of the levels' range.
_ON_A_LEVEL = 1e-4
# A node is pruned unless it may gain this share of the objective's scale, which is the accuracy of a solve.
_LEAST_GAIN = 1e-6


class _Choice(NamedTuple):
    """A variable of the program that must take one of `levels`, with the index of its control."""

    variable: int
    control: int
    levels: Array


@dataclass(frozen=True)
class _Node:
    """A node of the search tree: bounds on all variables, and the solution of the node that it was split from."""

    low: Array
    high: Array
    parent: NlpSolution


def choose(problem: Problem, relaxed: CheckedPolicy) -> tuple[CheckedPolicy, float]:
    """The best policy on the levels, given the `relaxed` optimum, and the most that unexplored nodes might gain."""
    search = _Search(problem, relaxed)
    search.dive()
    open_gain = search.branch()
    if search.best is None:
        raise SolverError("no policy with these levels could be solved")
    trajectory = search.transcription.trajectory(search.best)
    for j, control in enumerate(problem.controls):
        if control.levels is not None:
            nearest = control.levels[np.abs(trajectory.controls[..., j, None] - control.levels).argmin(axis=-1)]
            trajectory.controls[..., j] = nearest * trajectory.mesh.free[:, None, j]
    return refinement.refine(
        replace(trajectory, mesh=replace(trajectory.mesh, problem=problem)), relaxed.scales
    ), open_gain


class _Search:
    """A search on the relaxed optimum's mesh. `best` is the incumbent, and `solves` the number of solves left."""

    def __init__(self, problem: Problem, relaxed: CheckedPolicy) -> None:
        self.transcription = Transcription(relaxed.trajectory, relaxed.scales, warm=True)
        controls = self.transcription.controls
        program = self.transcription.program
        starts = np.unique(relaxed.trajectory.mesh.slots, return_index=True)[1][-len(controls.owners) :]
        # In the order of time, so that later choices can make up for earlier ones.
        self.choices = [
            _Choice(int(controls.variables[slot]), int(controls.owners[slot]), levels)
            for slot in np.argsort(starts)
            if (levels := problem.controls[controls.owners[slot]].levels) is not None
        ]
        self.root = _Node(program.low, program.high, program.solve())
        self.solves = int(np.clip(_EFFORT // len(program.low), _FEWEST_SOLVES, _MOST_SOLVES))
        self.margin = _LEAST_GAIN * self.transcription.scale
        self.best: NlpSolution | None = None

    def dive(self) -> None:
        """Find a first incumbent: fix the choices in order of time, a few at once, by the rounding that solves best."""
        node, rest = self.root, self.choices
        for steps_left in range(min(_DIVE_STEPS, self.solves // 4), 0, -1):
            undecided = [k for k, choice in enumerate(rest) if _between(choice, node.parent)]
            if not undecided:
                break
            count = undecided[math.ceil(len(undecided) / steps_left) - 1] + 1 if steps_left > 1 else len(rest)
            chosen, rest, options = rest[:count], rest[count:], []
            variables = [choice.variable for choice in chosen]
            for values in {_rounded(chosen, node.parent, rule) for rule in ("nearest", "carry", "down", "up")}:
                low, high = node.low.copy(), node.high.copy()
                low[variables] = high[variables] = values
                if solution := self._solve(_Node(low, high, node.parent)):
                    options.append(_Node(low, high, solution))
            if not options:
                return
            node = min(options, key=lambda option: self._rank(option.parent))
        self._offer(node.parent)

    def branch(self) -> float:
        """Search depth first, the nearer level first. Returns what the nodes left open might gain."""
        nodes = [self.root]
        while self.solves > 0:
            nodes = [node for node in nodes if self._may_improve(node.parent)]
            if not nodes:
                break
            node = nodes.pop()
            solution = self._solve(node)
            if solution and self._may_improve(solution):
                children = self._children(node, solution)
                nodes += children
                if not children:
                    self._offer(solution)
        bounds = [node.parent.rows[0] for node in nodes if self._may_improve(node.parent)]
        return float(self.best.rows[0] - min(bounds)) if self.best and bounds else 0.0

    def _children(self, node: _Node, solution: NlpSolution) -> list[_Node]:
        for choice in self.choices:
            if sides := _between(choice, solution):
                lower = _Node(node.low, node.high.copy(), solution)
                upper = _Node(node.low.copy(), node.high, solution)
                lower.high[choice.variable], upper.low[choice.variable] = sides
                return [upper, lower] if solution.variables[choice.variable] < np.mean(sides) else [lower, upper]
        return []

    def _solve(self, node: _Node) -> NlpSolution | None:
        self.solves -= 1
        solution = self.transcription.program.solve(node.parent.variables, (node.low, node.high))
        return solution if solution.converged else None

    def _rank(self, solution: NlpSolution) -> tuple[bool, float]:
        """A key by which any solution that keeps the constraints comes before any that does not."""
        residuals = solution.variables[self.transcription.slack] / self.transcription.scales.constraints
        return bool((residuals > 10 * NEGLIGIBLE_RESIDUAL).any()), float(solution.rows[0])

    def _may_improve(self, solution: NlpSolution) -> bool:
        broken, merit = self._rank(solution)
        return self.best is None or (broken, merit + self.margin) < self._rank(self.best)

    def _offer(self, solution: NlpSolution) -> None:
        if self._may_improve(solution):
            self.best = solution


def _between(choice: _Choice, solution: NlpSolution) -> tuple[float, float] | None:
    """The levels below and above the choice's value, unless it is on one."""
    value = solution.variables[choice.variable]
    levels = choice.levels
    if np.abs(levels - value).min() <= _ON_A_LEVEL * np.ptp(levels):
        return None
    return levels[levels < value][-1], levels[levels > value][0]


def _rounded(choices: list[_Choice], solution: NlpSolution, rule: str) -> tuple[float, ...]:
    """A level for each choice, by one of four rules. "carry" is sum-up rounding, which passes each error on."""
    values, left_over = [], dict[int, float]()
    for choice in choices:
        wish = solution.variables[choice.variable] + left_over.get(choice.control, 0)
        sides = _between(choice, solution)
        nearest = choice.levels[np.abs(choice.levels - wish).argmin()]
        values.append(sides[rule == "up"] if sides and rule in ("down", "up") else nearest)
        left_over[choice.control] = wish - nearest if rule == "carry" else 0
    return tuple(values)
