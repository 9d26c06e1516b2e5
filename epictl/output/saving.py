"""Writing a Result as a result folder."""

import json
import os
from contextlib import suppress
from pathlib import Path

from pydantic_core import to_json

from epictl.model.result import Result
from epictl.model.summaries.common import Header
from epictl.output import folder as folders
from epictl.output.saved import Saved
from epictl.output.tables import write_table


def summary_text(summary: Header) -> str:
    """A summary as the text of `summary.json`, in ASCII so that it is safe in any locale.

    Pydantic's encoder is faster than Python's when it indents, but only Python's escapes other text.
    """
    with suppress(ValueError):
        if (text := to_json(summary, indent=2, inf_nan_mode="null")).isascii():
            return text.decode() + "\n"
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"


def save(result: Result[Header], folder: str | os.PathLike[str], *, plots: bool = True) -> None:
    """Write the summary, the scenarios, the tables and, with `plots`, the figures. They replace an earlier result."""
    folder = Path(folder)
    scenario = result.scenario
    with folders.staged(folder, replace=True, keep=scenario.files) as staging:
        (staging / "summary.json").write_text(summary_text(result.summary), "utf-8")
        for name, item in {"scenario": scenario, **result.scenarios}.items():
            (staging / f"{name}.yaml").write_text(item.to_yaml(folder), "utf-8")
        for name, table in result.tables.items():
            write_table(table, staging / f"{name}.csv")
        if plots:
            from epictl.output.figures import drawing

            drawing.write(drawing.draw(Saved(result.summary, result.tables)), staging)
