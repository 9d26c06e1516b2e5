"""Controls restricted to `levels`, by branch and bound on the problem in which they may lie between their levels."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epictl.control.direct import refinement
from epictl.control.direct.coarse import KEPT
from epictl.control.direct.collocation import Transcription
from epictl.control.nlp import Answer
from epictl.control.problem.problem import Problem
from epictl.control.verification.verification import Verified
from epictl.errors import SolverError
from epictl.model.numeric import Array

# The search may make as many solves as this, divided by the number of unknowns; counted, so that runs repeat.
_EFFORT = 100_000
_FEWEST_SOLVES, _MOST_SOLVES = 20, 450
_DIVE_STEPS = 12
_ON_A_LEVEL = 1e-4


class _Choice(NamedTuple):
    variable: int
    lever: int
    levels: Array


@dataclass(frozen=True)
class _Node:
    """Bounds on all variables, and the solve of the node that it was split from."""

    low: Array
    high: Array
    parent: Answer


def choose(problem: Problem, relaxed: Verified) -> tuple[Verified, float]:
    """The best policy found, and how much of the objective a part of the search that was left undone might gain."""
    search = _Search(problem, relaxed)
    search.dive()
    open_gain = search.branch()
    if search.best is None:
        raise SolverError("no policy with these levels could be solved")
    plan = search.transcription.plan(search.best)
    for j, lever in enumerate(problem.levers):
        if lever.levels is not None:
            nearest = lever.levels[np.abs(plan.controls[..., j, None] - lever.levels).argmin(axis=-1)]
            plan.controls[..., j] = nearest * plan.mesh.free[:, None, j]
    return refinement.refine(replace(plan, mesh=replace(plan.mesh, problem=problem)), relaxed.scales), open_gain


class _Search:
    def __init__(self, problem: Problem, relaxed: Verified) -> None:
        self.transcription = Transcription(relaxed.plan, relaxed.scales, warm=True)
        controls, program = self.transcription.controls, self.transcription.program
        starts = np.unique(relaxed.plan.mesh.slots, return_index=True)[1][-len(controls.lever) :]
        # In the order of time, so that later choices can make up for earlier ones.
        self.tiered = [
            _Choice(int(controls.variables[slot]), int(controls.lever[slot]), levels)
            for slot in np.argsort(starts)
            if (levels := problem.levers[controls.lever[slot]].levels) is not None
        ]
        self.root = _Node(program.low, program.high, program.solve())
        self.solves = int(np.clip(_EFFORT // len(program.low), _FEWEST_SOLVES, _MOST_SOLVES))
        self.margin = 1e-6 * self.transcription.scale
        self.best: Answer | None = None

    def dive(self) -> None:
        """Fix the choices in order, a few open ones at a time, by whichever rounding leaves the best prospect."""
        node, rest = self.root, self.tiered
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
                if answer := self._solve(_Node(low, high, node.parent)):
                    options.append(_Node(low, high, answer))
            if not options:
                return
            node = min(options, key=lambda option: self._rank(option.parent))
        self._offer(node.parent)

    def branch(self) -> float:
        """Depth first, the nearer level first. Returns what the nodes left open might gain."""
        nodes = [self.root]
        while self.solves > 0:
            nodes = [node for node in nodes if self._promises(node.parent)]
            if not nodes:
                break
            node = nodes.pop()
            answer = self._solve(node)
            if answer and self._promises(answer):
                children = self._children(node, answer)
                nodes += children
                if not children:
                    self._offer(answer)
        bounds = [node.parent.rows[0] for node in nodes if self._promises(node.parent)]
        return float(self.best.rows[0] - min(bounds)) if self.best and bounds else 0.0

    def _children(self, node: _Node, answer: Answer) -> list[_Node]:
        for choice in self.tiered:
            if sides := _between(choice, answer):
                lower, upper = _Node(node.low, node.high.copy(), answer), _Node(node.low.copy(), node.high, answer)
                lower.high[choice.variable], upper.low[choice.variable] = sides
                return [upper, lower] if answer.variables[choice.variable] < np.mean(sides) else [lower, upper]
        return []

    def _solve(self, node: _Node) -> Answer | None:
        self.solves -= 1
        answer = self.transcription.program.solve(node.parent.variables, (node.low, node.high))
        return answer if answer.converged else None

    def _rank(self, answer: Answer) -> tuple[bool, float]:
        """Any policy that keeps the limits beats any that does not."""
        excess = answer.variables[self.transcription.slack] / self.transcription.scales.limits
        return bool((excess > 10 * KEPT).any()), float(answer.rows[0])

    def _promises(self, answer: Answer) -> bool:
        broken, merit = self._rank(answer)
        return self.best is None or (broken, merit + self.margin) < self._rank(self.best)

    def _offer(self, answer: Answer) -> None:
        if self._promises(answer):
            self.best = answer


def _between(choice: _Choice, answer: Answer) -> tuple[float, float] | None:
    """The levels below and above the choice's value, unless it is on one."""
    value, levels = answer.variables[choice.variable], choice.levels
    if np.abs(levels - value).min() <= _ON_A_LEVEL * np.ptp(levels):
        return None
    return levels[levels < value][-1], levels[levels > value][0]


def _rounded(choices: list[_Choice], answer: Answer, rule: str) -> tuple[float, ...]:
    """With "carry", each choice takes on what the rounding of its lever's last one left over."""
    values, left_over = [], dict[int, float]()
    for choice in choices:
        wish, sides = answer.variables[choice.variable] + left_over.get(choice.lever, 0), _between(choice, answer)
        nearest = choice.levels[np.abs(choice.levels - wish).argmin()]
        values.append(sides[rule == "up"] if sides and rule in ("down", "up") else nearest)
        left_over[choice.lever] = wish - nearest if rule == "carry" else 0
    return tuple(values)
