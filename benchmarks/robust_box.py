"""Deciding a box of 13 parameters, against one matrix inequality over all its 8,192 corners.

Both sides use Clarabel. The peer is given the corners' matrices ready made and only those with everyone susceptible;
epictl starts from the scenario, and also checks its answer on the corners with nobody susceptible.
"""

import numpy as np
from harness import best_times, report

import epictl
from epictl.analysis.problem import AnalysisProblem
from epictl.analysis.robust.lyapunov import solve_inequalities
from epictl.analysis.robust.ranges import read_box
from epictl.analysis.robust.verdict import decide

CONTACTS = {"alpha_E": 0.342, "alpha_M": 0.686, "alpha_H": 0.2955}
CASES = {
    "stable box": ("italy-box-narrow", 0.016, "stable"),
    "unstable box": ("italy-box", 1, "unstable"),
}


def compare(title, name, factor, verdict):
    scenario = epictl.load(name, [f"parameters.{key}={factor * value}" for key, value in CONTACTS.items()])

    def box():
        return read_box(AnalysisProblem(scenario), scenario.spec.analyze.robust)

    corners = box().at(box().corners)
    assert corners.shape == (8192, 4, 4)

    def ours():
        assert decide(box())["verdict"] == verdict

    def all_corners():
        assert (solve_inequalities(corners) is not None) == (verdict == "stable")

    mine, peer = best_times(ours, all_corners, rounds=2)
    report(f"{title}: times faster than the inequality over all corners", peer / mine, at_least=10)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        for title, case in CASES.items():
            compare(title, *case)
