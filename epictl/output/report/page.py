"""Gathering what the page shows. The template escapes all text; only MathML enters it as markup."""

import base64
import io
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from epictl import __version__
from epictl.errors import InputError
from epictl.model.notation import latex
from epictl.model.result import GOOD_STATUSES
from epictl.model.statements import balance_of, model_sections
from epictl.model.summaries.common import Header
from epictl.model.symbolic import Symbolic
from epictl.output.equations import derive
from epictl.output.figures import drawing
from epictl.output.figures.overlay import overlay, share_time_axis
from epictl.output.figures.style import View
from epictl.output.findings.blocks import Grid, findings
from epictl.output.kinds import has_run, is_optimize, is_stochastic
from epictl.output.messages import printable
from epictl.output.report.diagram import flow_diagram
from epictl.output.report.inputs import input_tables, written
from epictl.output.report.mathml import mathml
from epictl.output.saved import Saved, open_result
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario, load
from epictl.scenario.schema.spec import Flow, Move
from epictl.scenario.syntax import Table

_KINDS = {
    "simulate": "Simulation",
    "optimize": "Optimal control",
    "fit": "Fit to data",
    "analyze": "Analysis",
    "sweep": "Sweep",
}
_MOST_SCENARIO_CHARACTERS = 100_000
_PIXELS_PER_INCH = 96

# Values that only page.html reads.
TemplateData = dict[str, object]


def build_page(folders: Sequence[Path], title: str | None = None) -> str:
    """The HTML of a report on some result folders. The default title is their scenarios' names."""
    opened = {str(folder): open_result(folder) for folder in folders}
    results = [_result(Path(folder), saved) for folder, saved in opened.items()]
    comparison = _comparison(opened)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    title = title or ", ".join(dict.fromkeys(saved.summary["name"] for saved in opened.values()))
    page = environment.get_template("page.html")
    return printable(page.render(title=title, results=results, comparison=comparison, version=__version__))


def _result(folder: Path, saved: Saved[Header]) -> TemplateData:
    summary = saved.summary
    file = folder / "scenario.yaml"
    if not file.is_file():
        raise InputError(f"{folder} has lost its scenario.yaml. Run its command again")
    scenario = load(file)
    command = summary["command"]
    text = file.read_text("utf-8", errors="replace")
    # After a fit, the values to show are the estimates and not the first guesses.
    shown = load(folder / "fitted.yaml") if command == "fit" and (folder / "fitted.yaml").is_file() else scenario
    headline, *blocks = findings(summary)
    return {
        "name": summary["name"],
        "kind": _KINDS[command],
        "description": scenario.spec.description,
        "status": summary["status"],
        "trusted": summary["status"] in GOOD_STATUSES,
        "warnings": summary["warnings"],
        "headline": headline,
        "blocks": blocks,
        "figures": [_image(figure) for figure in drawing.draw(saved).values()],
        "model": _model(scenario, command),
        "inputs": list(input_tables(shown, command)),
        "evidence": _evidence(summary, scenario),
        "version": summary["version"],
        "command": shlex.join(["epictl", command, file.as_posix()]),
        "scenario": text if len(text) <= _MOST_SCENARIO_CHARACTERS else None,
    }


def _comparison(opened: Mapping[str, Saved[Header]]) -> TemplateData | None:
    """The trajectories together, if several have the same compartments and times that can share an axis."""
    runs = {folder: saved for folder, saved in opened.items() if has_run(saved.summary)}
    summaries = [saved.summary for saved in runs.values()]
    models = {tuple(summary["model"]["compartments"]) for summary in summaries if has_run(summary)}
    if len(runs) > 1 and len(models) == 1 and share_time_axis(summaries):
        return _image(overlay(runs, View())["comparison"])
    return None


def _image(figure: Figure) -> TemplateData:
    file = io.BytesIO()
    drawing.render(figure, file, "png")
    panels = [axes.get_title("left") or axes.get_title() for axes in figure.axes]
    return {
        "data": base64.b64encode(file.getvalue()).decode(),
        "description": " ".join(f"{figure.get_suptitle()}. {'; '.join(filter(None, panels))}".split()),
        "width": round(figure.get_figwidth() * _PIXELS_PER_INCH),
    }


def _model(scenario: Scenario, command: str) -> TemplateData:
    model = scenario.spec.model
    balance = balance_of(scenario)
    own = model_sections(scenario)
    sections = [
        {
            "title": section.title,
            "note": section.note,
            "lines": [mathml(statement.latex) for statement in section.statements],
            "folded": section not in own,
        }
        for section in (derive(scenario) if command == "optimize" else own)
        if section.statements or section.note
    ]
    return {
        "description": model.description,
        "strata": [
            (
                ", ".join(item.of or ["Every compartment"]),
                "are" if len(item.of or "1") > 1 else "is",
                name,
                written(item.labels)[1:-1],
            )
            for name, item in model.strata.items()
        ],
        "diagram": flow_diagram(model),
        "flows": [(name, *_flow(flow, balance)) for name, flow in model.flows.items()],
        "sections": sections,
    }


def _flow(flow: Flow | Move, symbolic: Symbolic | None) -> tuple[str, str, str, str]:
    """A row of the table of flows: the two ends, the rate, and a remark on it."""
    rate = flow.per_head if isinstance(flow, Move) else flow.rate
    if symbolic and isinstance(rate, Formula) and not isinstance(rate.tree, Table):
        shown: str = mathml(latex(symbolic.written(rate)))
    else:
        shown = written(rate)
    if isinstance(flow, Move):
        return ", ".join(flow.move), f"the same, in another {flow.along}", shown, "per head"
    if not flow.ends:
        return "", "", shown, "counted only; nobody moves"
    stages = f"as a mean, in {flow.stages} stages" if (flow.stages or 1) > 1 else ""
    return flow.origin or "outside", flow.destination or "outside", shown, stages


def _evidence(summary: Header, scenario: Scenario) -> Grid:
    solver, fit = scenario.spec.solver, scenario.spec.fit
    rows = [("Status", summary["status"])]
    if is_stochastic(summary):
        rows.append(("Method", f"{summary['method']}; {summary['runs']:,} runs; seed {summary['seed']}"))
    elif summary["command"] != "analyze":
        method = "adaptive steps" if solver.method == "auto" else solver.method
        accuracy = "with a fixed step" if solver.method == "rk4" else f"to a relative error of {written(solver.rtol)}"
        rows.append(("Integration", f"{method}, {accuracy}"))
    if summary["command"] == "fit" and fit and fit.data:
        rows.append(("Data", Path(fit.data).name))
    for name, value in summary["verification"].items() if is_optimize(summary) else ():
        if isinstance(value, float):
            rows.append((name.replace("_", " ").capitalize(), f"{value:.7g}"))
    return Grid((), rows)
