"""The findings of `fit` with `method: trajectory` or `compare`."""

from epictl.model.summaries.common import Number
from epictl.model.summaries.fit import (
    CompareSummary,
    Interval,
    Marginal,
    SeriesFit,
    TrajectoryEstimate,
    TrajectorySummary,
)
from epictl.output.findings.blocks import Block, Grid, formatted, label, moment, number
from epictl.output.findings.simulate import main_compartment

FitSummary = TrajectorySummary | CompareSummary


def findings(summary: FitSummary) -> list[Block]:
    """The estimates with their intervals, the goodness of fit and, if asked for, the posterior and holdout scores."""
    assumed = "\n".join(f"- {text}" for text in summary["assumptions"])
    log_likelihood = formatted(summary["log_likelihood"], ",.2f")
    aic = formatted(summary["aic"], ",.2f")
    return [
        _headline(summary),
        assumed and f"Assumed:\n{assumed}",
        _estimates(summary),
        _series(summary),
        f"Log-likelihood {log_likelihood}, AIC {aic}. {_search(summary)}".strip(),
        *(_posterior(summary) if summary["method"] == "trajectory" else ()),
        *(_holdout(summary) if summary["method"] == "trajectory" else ()),
    ]


def interval(lower: Number, upper: Number) -> str:
    """An interval as text, such as `0.2 to 0.4`. An end that is null is open."""
    if lower is None and upper is None:
        return "-"
    return f"up to {number(upper, 4)}" if lower is None else f"{number(lower, 4)} {_up_to(upper)}"


def _up_to(upper: Number) -> str:
    return "or more" if upper is None else f"to {number(upper, 4)}"


def _headline(summary: FitSummary) -> str:
    count = len(summary["estimates"])
    points = sum(found["points"] for found in summary["series"].values())
    text = f"Fitted {count} parameter{'s' * (count != 1)} to {points:,} observations."
    text = text if count else f"Compared the scenario as it stands with {points:,} observations."
    if summary["method"] == "trajectory" and summary.get("R0") is not None:
        lower, upper = summary["R0_interval"]
        text += f" R0 is {number(summary['R0'], 4)}" + (f" ({interval(lower, upper)})." if lower != upper else ".")
    name = main_compartment(summary)
    time = summary["time"]
    if name and time["start"] < summary["peak"][name]["time"] < time["end"]:
        peak = summary["peak"][name]
        text += f" {label(summary, name)} peaks at {number(peak['value'])} on {moment(summary, peak)}."
    return text


def _estimates(summary: FitSummary) -> Grid:
    rows = [_row(name, found, _remark(found)) for name, found in summary["estimates"].items()]
    if summary["method"] == "trajectory":
        rows += [_row(name, found, "what the data determines") for name, found in summary["combinations"].items()]
    kind = "95% profile interval" if summary.get("intervals") == "profile" else "95% interval"
    return Grid(("Parameter", "Estimate", kind, ""), rows, numeric=(1, 2))


def _row(name: str, found: Interval, remark: str) -> tuple[str, ...]:
    return name, number(found["value"]), interval(found["lower"], found["upper"]), remark


def _remark(found: TrajectoryEstimate) -> str:
    bound = f"on its {found['on_bound']} bound" if found["on_bound"] else ""
    return ", ".join(filter(None, ["" if found["identifiable"] else "not identifiable", bound]))


def _series(summary: FitSummary) -> Grid:
    rows = [
        (name, found["kind"], _noise(found), f"{found['points']:,}", number(found["rmse"], 4), number(found["r2"], 4))
        for name, found in summary["series"].items()
    ]
    return Grid(("Series", "Kind", "Noise", "Points", "RMSE", "R²"), rows, numeric=(3, 4, 5))


def _noise(found: SeriesFit) -> str:
    word = "size" if found["noise"] == "negbin" else "sd"
    return found["noise"] + ("" if found["dispersion"] is None else f", {word} {number(found['dispersion'], 3)}")


def _search(summary: FitSummary) -> str:
    if summary["method"] == "compare":
        return ""
    search = summary["search"]
    return f"{search['reached_best']} of {search['starts']} starts reached this fit." if search["starts"] > 1 else ""


def _posterior(summary: TrajectorySummary) -> list[Block]:
    if "posterior" not in summary:
        return []
    found = summary["posterior"]
    rows = [
        (name, number(p["mean"]), number(p["sd"], 3), interval(p["lower"], p["upper"]), number(p["ess"], 4), _rhat(p))
        for name, p in found["parameters"].items()
    ]
    how = "the Laplace approximation"
    if found["sampler"] == "mcmc":
        verdict = "converged" if found["converged"] else "did NOT converge"
        how = f"{found['walkers']} MCMC chains of {found['steps']:,} steps, which {verdict}"
    header = ("Posterior", "Mean", "SD", "95% interval", "ESS", "R-hat")
    return [f"{found['draws']:,} draws are in draws.csv, from {how}.", Grid(header, rows, numeric=(1, 2, 3, 4, 5))]


def _rhat(found: Marginal) -> str:
    return formatted(found["rhat"], ".3f")


def _holdout(summary: TrajectorySummary) -> list[Block]:
    if "holdout" not in summary:
        return []
    rows = [
        (name, who, number(s["wis"], 4), number(s["mae"], 4), f"{s['coverage50']:.0%}", f"{s['coverage95']:.0%}")
        for name, found in summary["holdout"]["series"].items()
        for who, s in (("model", found), ("last value", found["baseline"]))
    ]
    header = ("Held out", "Forecast", "WIS", "MAE", "In 50% band", "In 95% band")
    after = moment(summary, summary["holdout"]["after"])
    text = f"The data after {after} was held out. A lower weighted interval score (WIS) is a better forecast."
    return [text, Grid(header, rows, numeric=(2, 3, 4, 5))]
