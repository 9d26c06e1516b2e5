"""What `epictl check` prints: a scenario's equations, under headings, as text or LaTeX."""

from epictl.model.statements import Section, model_sections
from epictl.scenario.loading import Scenario
from epictl.simulation.preflight import preflight


def derive(scenario: Scenario) -> list[Section]:
    """The sections of a scenario's equations, with the Pontryagin conditions if it has controls and an objective.

    All that can be checked without a run is checked first.
    """
    preflight(scenario)
    sections = model_sections(scenario)
    if scenario.spec.objective and scenario.spec.controls:
        from epictl.control.results.conditions import pontryagin_sections

        sections += pontryagin_sections(scenario)
    return [section for section in sections if section.statements or section.note]


def render(name: str, sections: list[Section], latex: bool) -> str:
    """The sections as the text that `epictl check` prints, plain or LaTeX. `name` is the scenario's."""
    lines = [f"% {' '.join(name.split())} is valid." if latex else f"{name} is valid."]
    for section in sections:
        notes = [section.note] if section.note else []
        if not latex:
            lines += ["", section.title, *(f"  {line}" for line in (*(s.text for s in section.statements), *notes))]
            continue
        lines += ["", *(f"% {line}" for line in (section.title, *notes))]
        if section.statements:
            lines += [r"\begin{align*}", " \\\\\n".join(f"  {s.latex}" for s in section.statements), r"\end{align*}"]
    return "\n".join(lines)
