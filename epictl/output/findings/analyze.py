"""The findings of `analyze`."""

from collections.abc import Mapping

from epictl.model.summaries.analyze import AnalyzeSummary, Bifurcation, Eigenvalue, ParameterValue, RobustStability
from epictl.output.findings.blocks import Block, Grid, label, number, percent, unstratified

_MOST_ROWS = 30
_MOST_EQUILIBRIA = 8
_STATES = {
    "equilibrium": "the disease-free equilibrium",
    "settled": "the state that the initial one settles to with nobody infected, in numbers or in shares",
    "initial": "the initial state, with no infection and no immunity from it",
    "periodic": "the periodic disease-free solution, at the start of a period",
    "given": "the state in analyze.disease_free",
}
_ANALYSES = {
    "R0_formula": "closed form",
    "thresholds": "further elasticities or thresholds",
    "varying": "elasticity for a parameter that changes over the period",
    "R0_curves": "curves of R0",
    "endemic": "endemic equilibria",
    "final_size": "final size",
    "herd_immunity": "herd-immunity threshold",
    "disease_free": "disease-free equilibrium",
    "equilibria": "search for equilibria",
    "bifurcation": "bifurcation diagram",
    "robust": "robust stability",
}
_KINDS = {
    "forward": "forward: the endemic states that start there are stable, and lie where R0 > 1",
    "backward": "backward: the endemic states that start there are unstable, and lie where R0 < 1",
    "degenerate": "degenerate: the centre-manifold coefficient a is zero",
}
VERDICTS = {
    "stable": "stable however the parameters vary",
    "unstable": "unstable",
    "undecided": "undecided",
}


def findings(summary: AnalyzeSummary) -> list[Block]:
    """R0 and what moves it, the equilibria, bifurcations and robust stability, and why any analysis was skipped."""
    skipped = [f"No {_ANALYSES[key]}: {why}." for key, why in summary["skipped"].items() if key in _ANALYSES]
    autonomous = (
        f"R0 and the equilibria ignore later changes in: {', '.join(summary['frozen'])}." if summary["frozen"] else ""
    )
    return [
        _headline(summary),
        *_reproduction(summary),
        _sensitivity(summary),
        _equilibria(summary),
        *(_bifurcation(summary["bifurcation"]) if "bifurcation" in summary else ()),
        *(_robust(summary["robust"], summary["time"]["unit"]) if "robust" in summary else ()),
        "\n".join(filter(None, [autonomous, *skipped])),
    ]


def _headline(summary: AnalyzeSummary) -> str:
    unit = summary["time"]["unit"]
    text = f"No R0: {summary['skipped']['R0']}." if summary["R0"] is None else f"R0 = {number(summary['R0'], 7)}."
    first = "At first"
    if "period" in summary and summary["R0"] is not None:
        text = f"R0 = {number(summary['R0'], 6)} over a period of {number(summary['period'])} {unit}s."
        first = "Averaged over the period"
    for time, verb in ((summary["doubling_time"], "double"), (summary["halving_time"], "halve")):
        if time:
            text += f" {first}, cases {verb} every {number(time, 4)} {unit}s"
            text += f" (growth rate {number(summary['growth_rate'])} per {unit})."
    return text + (f" The box is {VERDICTS[summary['robust']['verdict']]}." if "robust" in summary else "")


def _listed(values: Mapping[str, ParameterValue], digits: int = 6) -> str:
    return ", ".join(f"{name} = {_value(value, digits)}" for name, value in values.items())


def _value(value: ParameterValue, digits: int = 6) -> str:
    if not isinstance(value, list):
        return number(value, digits)
    known = [item for item in value if item is not None]
    return f"{number(min(known), 4)} to {number(max(known), 4)}" if known else "-"


def _reproduction(summary: AnalyzeSummary) -> list[Block]:
    state, state_kind = summary["R0_state"], summary["R0_state_kind"]
    if summary["R0"] is None or state is None or state_kind is None:
        return []
    shares = summary["R0_shares"]
    final = summary["final_size"]
    occupied = {name: state[name] for name in unstratified(state)[:_MOST_ROWS] if state[name]}
    lines = [f"Taken at {_STATES[state_kind]}: {_listed(occupied, 8)}."]
    if (start := summary.get("Rt_start")) is not None:
        lines.append(f"In the initial state, Rt is {number(start, 6)}.")
    if len(parts := [f"{label(summary, n)} {percent(shares[n], 4)}" for n in unstratified(shares) if shares[n]]) > 1:
        lines.append(f"Shares of R0: {', '.join(parts[:_MOST_ROWS])}.")
    if summary["herd_immunity"] is not None:
        share, groups = summary["herd_immunity"], summary["herd_immunity_by_group"]
        others = {name: own for name, own in groups.items() if own is not None and abs(own - share) > 1e-9}
        alone = "".join(f", or {percent(own, 4)} of {name} alone" for name, own in others.items())
        together = f" ({', '.join(groups)} alike)" if others else ""
        lines.append(f"Herd immunity: {percent(share, 4)} of the susceptible{together}{alone}.")
    if final and final["share"] is not None:
        small = final["share_from_small_seed"]
        lines.append(
            f"Final size if nothing changes: {number(final['infections'])} more infections, "
            f"{percent(final['share'], 4)} of the susceptible"
            + ("." if small is None else f" ({percent(small, 4)} from a very small seed in the state of R0).")
        )
    return [f"R0 = {summary['R0_formula']}" if summary["R0_formula"] else "", "\n".join(lines)]


def influential_parameters(summary: AnalyzeSummary) -> list[str]:
    """The parameters that R0 depends on, in falling order of the size of their elasticity."""
    elasticities, thresholds = summary["elasticities"], summary["thresholds"]
    names = [name for name in unstratified(elasticities) if elasticities[name] or thresholds[name] is not None]
    return sorted(names, key=lambda name: -round(abs(elasticities[name] or 0), 6))[:_MOST_ROWS]


def _sensitivity(summary: AnalyzeSummary) -> Grid:
    rows = [
        (
            name,
            _value(summary["parameters"][name]["value"]),
            number(summary["elasticities"][name], 4),
            _value(summary["thresholds"][name]),
        )
        for name in influential_parameters(summary)
    ]
    return Grid(("Parameter", "Value", "Elasticity of R0", "R0 = 1 at"), rows, numeric=(1, 2, 3))


def _equilibria(summary: AnalyzeSummary) -> Grid:
    """A column for each equilibrium."""
    found = summary["equilibria"][:_MOST_EQUILIBRIA]
    if not found:
        return Grid((), ())
    periodic = "period" in summary
    kinds = [{True: "disease-free", False: "endemic", None: ""}[item["disease_free"]] for item in found]
    rows = [
        (label(summary, name), *("grows" if (x := item["state"][name]) is None else number(x, 7) for item in found))
        for name in unstratified(found[0]["state"])[:_MOST_ROWS]
    ]
    rows.append(("Stability", *({True: "stable", False: "unstable", None: "marginal"}[i["stable"]] for i in found)))
    rows.append(
        (
            f"Leading {'Floquet exponent' if periodic else 'eigenvalue'}",
            *(_eigenvalue(item["eigenvalues"]) for item in found),
        )
    )
    if not all(item["isolated"] for item in found):
        rows.append(("One of a continuum", *("no" if item["isolated"] else "yes" for item in found)))
    return Grid(("Periodic solution" if periodic else "Equilibrium", *kinds), rows, numeric=range(1, len(found) + 1))


def _eigenvalue(values: list[Eigenvalue]) -> str:
    if not values:
        return "-"
    return number(values[0]["real"], 4) + (f" ± {number(abs(values[0]['imag']), 4)}i" if values[0]["imag"] else "")


def _bifurcation(found: Bifurcation) -> list[Block]:
    name = found["parameter"]
    lines = []
    for point in found["critical"]:
        place = f"{name} = {number(point['value'], 8)}"
        if point["kind"]:
            coefficients = _listed({"a": point["a"], "b": point["b"]}, 4)
            lines.append(f"The bifurcation at R0 = 1, where {place}, is {_KINDS[point['kind']]} ({coefficients}).")
        else:
            lines.append(
                f"The disease-free equilibrium changes stability at {place}. It is not isolated, so no endemic branch "
                "starts there."
            )
    for points, word in ((found["folds"], "Fold"), (found["hopf"], "Hopf point, where oscillations begin,")):
        for branch_point in points:
            there = "" if branch_point["R0"] is None else f" (R0 = {number(branch_point['R0'], 6)})"
            lines.append(f"{word} at {name} = {number(branch_point['value'], 8)}{there}.")
    return ["\n".join(lines) or f"No bifurcation for {name} from {number(found['min'])} to {number(found['max'])}."]


def volume_shares(found: RobustStability) -> dict[str, float]:
    """The shares of a box's volume by their verdicts. It is empty where they were not computed."""
    shares = found["shares"]
    if shares is None:
        return {}
    return {"stable": shares["stable"], "unstable": shares["unstable"], "undecided": shares["undecided"]}


def _robust(found: RobustStability, unit: str) -> list[Block]:
    worst = found["worst"]
    shares = volume_shares(found)
    factor = found.get("factor")
    why = f": a common Lyapunov matrix holds on all {found['corners']:,} corners" if found["lyapunov"] else ""
    there = f"R0 is {number(worst['R0'], 7)} and " if worst["R0"] is not None else ""
    lines = [
        f"The box is {VERDICTS[found['verdict']]}{f': {r}' if (r := found['reason']) else why}.",
        f"At its worst point {there}the growth rate is {number(worst['growth_rate'])} per {unit}.",
    ]
    if found["verdict"] != "stable":
        parts = ", ".join(f"{percent(share, 4)} {word}" for word, share in shares.items())
        lines += [f"For fixed parameters, the volume is: {parts}."] if shares else []
        lines.append(
            f"Of {found['sampled']['points']:,} random points, {percent(found['sampled']['stable'], 4)} are stable."
        )
    if factor:
        text = f"Largest factor on {', '.join(factor['parameters'])}: "
        certified = f"; {number(factor['varying'], 6)} however they vary." if factor["varying"] else "."
        lines.append(
            f"{text}none, as {factor['reason']}."
            if factor["reason"]
            else f"{text}{number(factor['fixed'], 6)} for fixed parameters at the corners{certified}"
        )
    rows = [
        (name, number(ends["min"]), number(ends["max"]), _value(worst["parameters"][name], 5))
        for name, ends in found["box"].items()
    ]
    return ["\n".join(lines), Grid(("Box", "From", "To", "Worst point"), rows, numeric=(1, 2, 3))]
