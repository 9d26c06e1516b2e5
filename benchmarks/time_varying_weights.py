"""Italy's 1,690 weights: epictl's sparse solver against SciPy's dense nnls, on the same problem.

Run it in a folder that holds italy.csv (`epictl data get italy`), or give that file's path.
"""

import sys

import numpy as np
from harness import best_times, report
from scipy import sparse
from scipy.optimize import nnls

import epictl
from epictl.fitting.linear.basis import Basis
from epictl.fitting.linear.integral_equations import integral_equations
from epictl.fitting.linear.weights import WeightProblem


def main() -> None:
    scenario = epictl.load("italy-time-varying").updated({"fit.data": (sys.argv[1:] or ["italy.csv"])[0]})
    data, options = integral_equations(scenario, varying=True), scenario.spec.fit.time_varying
    shapes = Basis.over(data.times, options.bases, options.sigma).at(data.nodes)
    problem = WeightProblem.of(data, shapes)
    matrix = sparse.vstack([problem.design, np.sqrt(options.smoothing) * problem.differences]).toarray()
    outputs = np.pad(problem.change, (0, problem.differences.shape[0]))
    found = {}
    ours, dense = best_times(
        lambda: found.update(ours=WeightProblem.of(data, shapes).solve(options.smoothing)),
        lambda: found.update(dense=nnls(matrix, outputs, maxiter=100_000)[0]),
        rounds=2,
    )
    costs = {name: np.sum((matrix @ x - outputs) ** 2) for name, x in found.items()}
    report("weights", matrix.shape[1])
    report("sum of squares, as a share of that of nnls", costs["ours"] / costs["dense"], at_most=1.000001)
    report("times faster than dense nnls", dense / ours, at_least=5)


if __name__ == "__main__":
    main()
