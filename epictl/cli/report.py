"""`epictl report`: write an HTML page from result folders."""

from pathlib import Path
from typing import Annotated

import typer

from epictl.cli.plot import COMPARISON, Results, result_folders
from epictl.errors import InputError
from epictl.output.messages import printable


def report(
    results: Results,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="An .html file, or a folder for report.html. Default: the result folder; for several, "
            "outputs/comparison.",
        ),
    ] = None,
    title: Annotated[str | None, typer.Option(help="The page's title. Default: the scenarios' names.")] = None,
) -> None:
    """Write one self-contained HTML page from result folders."""
    from epictl.output import folder as folders
    from epictl.output.report.page import build_page

    if out and out.suffix.lower() in (".pdf", ".md", ".docx", ".txt"):
        raise InputError(f"--out {out}: a report is an .html file. For a PDF, print it from a browser")
    results = result_folders(results)
    place = out or (COMPARISON if len(results) > 1 else results[0])
    named = out is not None and out.suffix.lower() in (".html", ".htm") and not out.is_dir()
    file = place if named else place / "report.html"
    folders.check_writable(file.parent)
    page = build_page(results, title).encode("utf-8", errors="replace")
    if named:
        folders.write_whole(file, page)
    else:
        with folders.staged(place, replace=False) as staging:
            (staging / file.name).write_bytes(page)
    print(printable(str(file)))
