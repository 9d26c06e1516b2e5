"""Drawing any result, and writing the files."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

from matplotlib.figure import Figure

from epictl.model.summaries.common import Header
from epictl.output.figures import style
from epictl.output.kinds import kind_of
from epictl.output.saved import Saved

_EVERYTHING = style.View()


def draw(saved: Saved[Header], view: style.View = _EVERYTHING) -> dict[str, Figure]:
    """The figures of one result, by the stems of their files."""
    module = importlib.import_module(f"epictl.output.figures.{kind_of(saved.summary)}")
    with style.applied():
        return {name: figure for name, figure in module.figures(saved, view) if figure is not None}


def render(figure: Figure, target: Path | BinaryIO, file_format: str) -> None:
    """Write one figure as png, svg or pdf."""
    # Without a date inside, the same result gives the same file.
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format)
    with style.applied():
        figure.savefig(target, format=file_format, metadata=metadata)


def write(figures: Mapping[str, Figure], folder: Path, file_format: str = "png") -> None:
    """Write each figure to a file of its name in `folder`."""
    for name, figure in figures.items():
        render(figure, folder / f"{name}.{file_format}", file_format)
