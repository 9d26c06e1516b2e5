"""The bundled files as things to list and to copy."""

import textwrap
from pathlib import Path

import yaml

from epictl.errors import InputError, suggest
from epictl.scenario import bundled, writing
from epictl.scenario.loading import load


def descriptions(folder: Path) -> dict[str, str]:
    """The `description` of each bundled file in a folder, by name."""
    files = bundled.listing(folder).items()
    return {name: yaml.load(path.read_text("utf-8"), yaml.BaseLoader)["description"] for name, path in files}


def starter(name: str, target: Path) -> dict[Path, bytes]:
    """The files that give the user a working copy of a bundled scenario or model, at `target`."""
    scenarios, models = bundled.listing(bundled.SCENARIOS), bundled.listing(bundled.MODELS)
    if name not in scenarios and name not in models:
        hint = suggest(name, scenarios | models) or " `epictl list` shows them."
        raise InputError(f"'{name}' is neither a bundled scenario nor a built-in model.{hint}")
    if name not in scenarios:
        return {target: _around_model(name).encode()}
    fit = load(scenarios[name]).spec.fit
    data = Path(fit.data) if fit and fit.data else None
    shipped = {target.parent / data.name: data.read_bytes()} if data and data.parent == bundled.SCENARIOS else {}
    return {target: scenarios[name].read_bytes()} | shipped


def _around_model(name: str) -> str:
    """The model written out in full, with the starting state of the first bundled scenario that uses it."""
    model = load({"model": name}).document["model"]
    example = {"initial": {model["compartments"][0]: 990, "I": 10}, "time": {"end": 100}}
    for path in bundled.listing(bundled.SCENARIOS).values():
        given = yaml.load(path.read_text("utf-8"), yaml.BaseLoader)
        uses = given["model"].get("extends") if isinstance(given.get("model"), dict) else given.get("model")
        if uses == name and "end" in given.get("time", {}) and "fit" not in given:
            example = {key: value for key, value in load(path).document.items() if key not in ("model", "description")}
            break
    return f"model:\n{textwrap.indent(writing.dump(model), '  ')}{writing.dump(example)}"
