"""`epictl plot`: draw the figures of result folders."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from epictl.cli.computing import split_names
from epictl.errors import InputError

COMPARISON = Path("outputs", "comparison")
Results = Annotated[list[Path], typer.Argument(metavar="RESULT", help="Result folders.", show_default=False)]


def result_folders(paths: list[Path]) -> list[Path]:
    """The folders that the arguments name, each once. A folder's summary.json stands for it."""
    return list(dict.fromkeys(path.parent if path.name == "summary.json" else path for path in paths))


class Format(StrEnum):
    """The kinds of file that a figure can be written as."""

    png = "png"
    svg = "svg"
    pdf = "pdf"


def plot(
    results: Results,
    variables: Annotated[
        list[str] | None, typer.Option("--vars", metavar="A,B", help="The columns to draw. Default: all.")
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="Use a logarithmic axis.")] = False,
    difference: Annotated[
        bool, typer.Option("--difference", help="Draw each result less the first, or a policy less its baseline.")
    ] = False,
    file_format: Annotated[Format, typer.Option("--format", help="The kind of file.")] = Format.png,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Default: the result folder; for several, outputs/comparison."),
    ] = None,
) -> None:
    """Redraw one result folder, or overlay several."""
    from epictl.output import folder as folders
    from epictl.output.figures import drawing, overlay, style
    from epictl.output.saved import open_result

    if out and out.suffix[1:] in Format.__members__:
        raise InputError(f"--out names a folder, not a file. For the kind of file, use --format {out.suffix[1:]}")
    names = filter(None, split_names(variables))
    view = style.View(list(dict.fromkeys(names)), log)
    results = result_folders(results)
    opened = {str(path): open_result(path) for path in results}
    if difference or len(opened) > 1:
        figures = (overlay.differences if difference else overlay.overlay)(opened, view)
    else:
        figures = drawing.draw(opened[str(results[0])], view)
    folder = out or (COMPARISON if len(opened) > 1 else results[0])
    folders.check_writable(folder)
    with folders.staged(folder, replace=False) as staging:
        drawing.write(figures, staging, file_format)
    for name in figures:
        print(folder / f"{name}.{file_format}")
