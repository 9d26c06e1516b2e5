"""The findings of `analyze`."""

from typing import Any

from epictl.output.findings.blocks import Block, Grid, label, number, unstratified

_MOST_ROWS, _MOST_EQUILIBRIA = 30, 8
_STATES = {
    "equilibrium": "the disease-free equilibrium",
    "initial": "the initial state with the infected compartments emptied",
    "given": "the state in analyze.disease_free",
}
_ANALYSES = {
    "R0_formula": "closed form",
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


def findings(summary: dict[str, Any]) -> list[Block]:
    skipped = [f"No {_ANALYSES[key]}: {why}." for key, why in summary["skipped"].items() if key in _ANALYSES]
    autonomous = (
        f"R0 and the equilibria ignore later changes in: {', '.join(summary['frozen'])}." if summary["frozen"] else ""
    )
    return [
        headline(summary),
        *_reproduction(summary),
        _sensitivity(summary),
        _equilibria(summary),
        *(_bifurcation(summary["bifurcation"]) if "bifurcation" in summary else ()),
        *(_robust(summary["robust"], summary["time"]["unit"]) if "robust" in summary else ()),
        "\n".join(filter(None, [autonomous, *skipped])),
    ]


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def headline(summary: dict[str, Any]) -> str:
    known = summary["R0"] is not None
    text, unit = (
        f"R0 = {number(summary['R0'], 7)}." if known else f"No R0: {summary['skipped']['R0']}.",
        summary["time"]["unit"],
    )
    for key, verb in (("doubling_time", "double"), ("halving_time", "halve")):
        if summary[key]:
            text += f" At first, cases {verb} every {number(summary[key], 4)} {unit}s"
            text += f" (growth rate {number(summary['growth_rate'])} per {unit})."
    return text + (f" The box is {VERDICTS[summary['robust']['verdict']]}." if "robust" in summary else "")


def _listed(values: dict[str, Any], digits: int = 6) -> str:
    return ", ".join(f"{name} = {_value(value, digits)}" for name, value in values.items())


def _value(value: Any, digits: int = 6) -> str:
    return f"{number(min(value), 4)} to {number(max(value), 4)}" if isinstance(value, list) else number(value, digits)


def _reproduction(summary: dict[str, Any]) -> list[Block]:
    if summary["R0"] is None:
        return []
    state, shares, final = summary["R0_state"], summary["R0_shares"], summary["final_size"]
    occupied = {name: state[name] for name in unstratified(state)[:_MOST_ROWS] if state[name]}
    lines = [f"Taken at {_STATES[summary['R0_state_kind']]}: {_listed(occupied, 8)}."]
    if len(parts := [f"{label(summary, n)} {percent(shares[n])}" for n in unstratified(shares) if shares[n]]) > 1:
        lines.append(f"Shares of R0: {', '.join(parts[:_MOST_ROWS])}.")
    if summary["herd_immunity"] is not None:
        groups = summary["herd_immunity_by_group"].items()
        alone = "".join(f", or {percent(share)} of {name} alone" for name, share in groups if share is not None)
        lines.append(f"Herd immunity: {percent(summary['herd_immunity'])} of the susceptible{alone}.")
    if final and final["share"] is not None:
        small = final["share_from_small_seed"]
        lines.append(
            f"Final size if nothing changes: {number(final['infections'])} more infections, "
            f"{percent(final['share'])} of the susceptible"
            + ("." if small is None else f" ({percent(small)} from a very small seed).")
        )
    return [f"R0 = {summary['R0_formula']}" if summary["R0_formula"] else "", "\n".join(lines)]


def acting(summary: dict[str, Any]) -> list[str]:
    """The parameters that act on R0, the strongest first."""
    elasticities, thresholds = summary["elasticities"], summary["thresholds"]
    names = [name for name in unstratified(elasticities) if elasticities[name] or thresholds[name] is not None]
    return sorted(names, key=lambda name: -round(abs(elasticities[name] or 0), 6))[:_MOST_ROWS]


def _sensitivity(summary: dict[str, Any]) -> Grid:
    rows = [
        (
            name,
            _value(summary["parameters"][name]["value"]),
            number(summary["elasticities"][name], 4),
            _value(summary["thresholds"][name]),
        )
        for name in acting(summary)
    ]
    return Grid(("Parameter", "Value", "Elasticity of R0", "R0 = 1 at"), rows, numeric=(1, 2, 3))


def _equilibria(summary: dict[str, Any]) -> Grid:
    """A column for each equilibrium."""
    found = summary["equilibria"][:_MOST_EQUILIBRIA]
    if not found:
        return Grid((), ())
    kinds = [{True: "disease-free", False: "endemic", None: ""}[item["disease_free"]] for item in found]
    rows = [
        (label(summary, name), *("grows" if (x := item["state"][name]) is None else number(x, 7) for item in found))
        for name in unstratified(found[0]["state"])[:_MOST_ROWS]
    ]
    rows.append(("Stability", *({True: "stable", False: "unstable", None: "marginal"}[i["stable"]] for i in found)))
    rows.append(("Leading eigenvalue", *(_eigenvalue(item["eigenvalues"]) for item in found)))
    if not all(item["isolated"] for item in found):
        rows.append(("One of a continuum", *("no" if item["isolated"] else "yes" for item in found)))
    return Grid(("Equilibrium", *kinds), rows, numeric=range(1, len(found) + 1))


def _eigenvalue(values: list[dict[str, float]]) -> str:
    if not values:
        return "-"
    return number(values[0]["real"], 4) + (f" ± {number(abs(values[0]['imag']), 4)}i" if values[0]["imag"] else "")


def _bifurcation(found: dict[str, Any]) -> list[Block]:
    name, lines = found["parameter"], []
    for point in found["critical"]:
        place = f"{name} = {number(point['value'], 8)}"
        if point["kind"]:
            coefficients = _listed({key: point[key] for key in "ab"}, 4)
            lines.append(f"The bifurcation at R0 = 1, where {place}, is {_KINDS[point['kind']]} ({coefficients}).")
        else:
            lines.append(
                f"R0 is 1 at {place}. The disease-free state is not isolated, so no endemic branch starts there."
            )
    for key, word in (("folds", "Fold"), ("hopf", "Hopf point, where oscillations begin,")):
        for point in found[key]:
            there = "" if point["R0"] is None else f" (R0 = {number(point['R0'], 6)})"
            lines.append(f"{word} at {name} = {number(point['value'], 8)}{there}.")
    return ["\n".join(lines) or f"No bifurcation for {name} from {number(found['min'])} to {number(found['max'])}."]


def _robust(found: dict[str, Any], unit: str) -> list[Block]:
    worst, shares, factor = found["worst"], found["shares"], found.get("factor")
    why = f": a common Lyapunov matrix holds on all {found['corners']:,} corners" if found["lyapunov"] else ""
    there = f"R0 is {number(worst['R0'], 7)} and " if worst["R0"] is not None else ""
    lines = [
        f"The box is {VERDICTS[found['verdict']]}{f': {r}' if (r := found['reason']) else why}.",
        f"At its worst point {there}the growth rate is {number(worst['growth_rate'])} per {unit}.",
    ]
    if found["verdict"] != "stable":
        parts = ", ".join(f"{percent(share)} {word}" for word, share in (shares or {}).items())
        lines += [f"For fixed parameters, the volume is: {parts}."] if shares else []
        lines.append(
            f"Of {found['sampled']['points']:,} random points, {percent(found['sampled']['stable'])} are stable."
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
