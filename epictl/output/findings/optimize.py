"""The findings of `optimize`."""

from epictl.model.summaries.optimize import Baseline, ControlSummary, OptimizeSummary, PolicyCheck
from epictl.output.findings.blocks import Block, Grid, formatted, label, moment, number, unstratified
from epictl.output.findings.simulate import infections, main_compartment, shown_variables
from epictl.scenario.dimensions import Cell

_MOST_CONTROLS = 24
_MOST_SWITCHES = 8
# An interior-point solver leaves a control a little off zero. Below this share of its range, it is shown as 0.
_SHOWN_AS_ZERO = 1e-4


def findings(summary: OptimizeSummary) -> list[Block]:
    """The policy against its baseline, its controls and constraints, any comparisons, and its verification."""
    return [
        _headline(summary),
        _outcomes(summary),
        _controls(summary),
        *_switches(summary),
        _constraints(summary),
        *_robustness(summary),
        _restrictions(summary),
        _comparison(summary),
        _starts(summary),
        _evidence(summary),
    ]


def _headline(summary: OptimizeSummary) -> str:
    baseline = summary["baseline"]
    kind = "robust" if "robust" in summary else "optimal"
    name = f"The {kind} policy" if summary["status"] == "optimal" else "The best policy found, which is NOT verified,"
    text = f"{name} has objective {number(summary.get('objective'), 7)}"
    text += f", against {number(summary['baseline_objective'], 7)} for the baseline" if baseline else ""
    broken = baseline and any(not found["satisfied"] for found in baseline["constraints"].values())
    text += ", which breaks a constraint." if broken else "."
    if summary["free_final_time"]:
        text += f" It ends on {moment(summary, {'time': summary['final_time']})}."
    before = infections(summary, baseline) if baseline else None
    if before:
        averted = before - (infections(summary, summary) or 0)
        verb = "averts" if averted >= 0 else "adds"
        text += f" It {verb} {number(abs(averted))} infections ({abs(averted) / before:.1%})."
    return text


def _outcomes(summary: OptimizeSummary) -> Grid:
    runs: list[OptimizeSummary | Baseline] = [summary, summary["baseline"]] if summary["baseline"] else [summary]
    rows = [
        (
            label(summary, name),
            *(
                text
                for run in runs
                for text in (number(run["peak"][name]["value"]), moment(summary, run["peak"][name]))
            ),
            *(number(run["final"][name]) for run in runs),
        )
        for name in shown_variables(summary)
    ]
    if len(runs) == 1:
        return Grid(("", "Peak", "When", "Final"), rows, numeric=(1, 3))
    return Grid(("", "Peak", "When", "Baseline peak", "When", "Final", "Baseline final"), rows, numeric=(1, 3, 5, 6))


def _controls(summary: OptimizeSummary) -> Grid:
    """A row for each cell of each control; or where those are many, one for all the cells of a control."""
    groups: dict[str, list[ControlSummary]] = {}
    for name, found in summary["controls"].items():
        key = Cell.parse(name).name if len(summary["controls"]) > _MOST_CONTROLS else name
        groups.setdefault(key, []).append(found)
    rows = []
    for name, cells in groups.items():
        least, most = min(found["min"] for found in cells), max(found["max"] for found in cells)
        mean = sum(found["mean"] for found in cells) / len(cells)
        title = f"{name} ({len(cells):,} strata)" if cells[1:] else name
        rows.append((title, *(_rounded(value, least, most) for value in (least, mean, most))))
    return Grid(("Control", "Least", "Mean", "Most"), rows, numeric=(1, 2, 3))


def _rounded(value: float, least: float, most: float) -> str:
    return number(value if abs(value) > _SHOWN_AS_ZERO * max(abs(least), abs(most)) else 0, 4)


def _switches(summary: OptimizeSummary) -> list[str]:
    switching = {
        name: found for name, found in summary["controls"].items() if 0 < len(found["switches"]) <= _MOST_SWITCHES
    }
    return [
        f"{name} switches "
        + ", ".join(
            f"to {_rounded(switch['to'], found['min'], found['max'])} on {moment(summary, switch)}"
            for switch in found["switches"]
        )
        + "."
        for name, found in list(switching.items())[:4]
    ]


def _constraints(summary: OptimizeSummary) -> Grid:
    rows = []
    for name in unstratified(summary["constraints"]):
        found = summary["constraints"][name]
        state = "BREACHED" if not found["satisfied"] else "binding" if found.get("binding") else "kept"
        price = number(found.get("shadow_price"), 4) if found.get("binding") else ""
        rows.append((name, f"{found['kind']}: {found['condition']}", number(found["value"]), state, price))
    return Grid(("Constraint", "Condition", "Reaches", "", "Objective per unit of limit"), rows, numeric=(2, 4))


def _robustness(summary: OptimizeSummary) -> list[Block]:
    if "robust" not in summary:
        return []
    found = summary["robust"]
    policies: list[PolicyCheck] = [found, found["best_fit"]] if found["best_fit"] else [found]
    rows = [("Mean objective", *(number(policy["mean_objective"], 6) for policy in policies))]
    rows += [
        (f"Chance that '{name}' holds", *(f"{policy['kept'][name]:.1%}" for policy in policies))
        for name in found["kept"]
    ]
    text = f"Planned on {found['planned_on']:,} draws and checked on {found['checked_on']:,} others."
    if found["best_fit"] and (extra := found["extra_cost"]) is not None:
        text += (
            f" Against the best-fit policy it {'costs' if extra > 0 else 'gains'} {number(abs(extra), 4)} on average"
        )
        text += (
            f", and removes {100 * found['risk_removed']:.1f} points of the risk of a breach." if found["kept"] else "."
        )
    return [
        text,
        Grid(("On the other draws", "Robust policy", "Best-fit policy")[: len(policies) + 1], rows, numeric=(1, 2)),
    ]


def _restrictions(summary: OptimizeSummary) -> str:
    if "restriction_cost" not in summary:
        return ""
    cost = summary["restriction_cost"]
    free = summary.get("unrestricted_objective")
    share = f" ({cost / abs(free):.2%})" if free else ""
    return f"Without hold or levels the objective would be {number(free, 7)}: they cost {number(cost, 4)}{share}."


def _comparison(summary: OptimizeSummary) -> Grid:
    name = main_compartment(summary)
    rows = []
    for row in summary.get("comparison", []):
        peak = row["peak"][name]["value"] if name and row["peak"] else None
        cases = infections(summary, row)
        rows.append(
            (
                " + ".join(row["controls"]) or "none",
                number(row["objective"], 7),
                number(peak),
                number(cases),
                row["status"],
            )
        )
    return Grid(("Controls used", "Objective", f"Peak {name or ''}", "Infections", ""), rows, numeric=(1, 2, 3))


def _starts(summary: OptimizeSummary) -> str:
    found = ["none" if value is None else number(value, 6) for value in summary.get("starts", [])]
    counts = [f"{text} ({found.count(text)})" for text in dict.fromkeys(found)]
    return f"Optima from {len(found)} starts: {', '.join(counts[:8])}." if found else ""


def _evidence(summary: OptimizeSummary) -> str:
    found = summary["verification"]
    return (
        f"Checked by simulating the policy again: objective {number(found['resimulated_objective'], 7)}, worst "
        f"constraint violation {formatted(found['constraint_violation'], '.1g')}, "
        f"Pontryagin residual {formatted(found['pontryagin_residual'], '.1g')}."
        + (" This is a local optimum; --starts N looks for others." if summary["status"] == "optimal" else "")
    )
