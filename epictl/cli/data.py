"""`epictl data`: see how a table is read, and download public series."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from epictl.errors import InputError

if TYPE_CHECKING:
    from epictl.data.summary import SeriesSummary

app = typer.Typer(help="See how a table is read, or download a public series.", no_args_is_help=True)

_AMBIGUITY = "When the file is ambiguous"


@app.command()
def show(
    file: Annotated[Path, Argument(help="A CSV, TSV or .xlsx table.", readable=False)],
    value: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column to read; repeatable. Default: all with numbers.")
    ] = None,
    time: Annotated[str | None, Option(metavar="COLUMN", help="The time column, or several: YEAR,WEEK.")] = None,
    where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep only these rows; repeatable.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="A workbook's sheet, by name or number.")] = None,
    add: Annotated[bool, Option("--sum", help="Add up rows that have the same time.")] = False,
    date_order: Annotated[
        str | None, Option(metavar="dmy|mdy|ymd", help="How to read 01/02/2020.", rich_help_panel=_AMBIGUITY)
    ] = None,
    decimal: Annotated[
        str | None, Option(metavar="point|comma", help="The decimal mark.", rich_help_panel=_AMBIGUITY)
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The text encoding, such as cp1250.", rich_help_panel=_AMBIGUITY)
    ] = None,
    weeks: Annotated[
        str | None, Option(metavar="iso|mmwr", help="How weeks are numbered.", rich_help_panel=_AMBIGUITY)
    ] = None,
    week_label: Annotated[
        str | None, Option(metavar="first|last", help="The day that dates a week.", rich_help_panel=_AMBIGUITY)
    ] = None,
    dash: Annotated[
        str | None, Option(metavar="missing|zero", help="What a lone dash means.", rich_help_panel=_AMBIGUITY)
    ] = None,
    missing: Annotated[
        list[str] | None,
        Option(metavar="TEXT", help="Text that means no value; repeatable.", rich_help_panel=_AMBIGUITY),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Show how a table is read. `fit` reads it the same way."""
    from epictl.data.series import ReadOptions, read_series
    from epictl.data.summary import summarise

    options = ReadOptions(
        time=time,
        where=_filters(where or []),
        sheet=sheet,
        sum=add,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        weeks=weeks,
        week_label=week_label,
        dash=dash,
        missing=missing or (),
    )
    summary = summarise(read_series(file, value or [], options))
    for warning in summary["warnings"]:
        typer.echo(f"warning: {warning}", err=True)
    if as_json:
        from epictl import __version__

        envelope = {"format": 1, "command": "data show", "version": __version__, "status": "ok"}
        typer.echo(json.dumps({**envelope, **summary}, indent=2, allow_nan=False))
    else:
        _print_summary(summary)


def _filters(pairs: list[str]) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, value = pair.partition("=")
        if not equals or not column.strip():
            raise InputError(f"--where takes COLUMN=VALUE, such as country=Italy, not '{pair}'.")
        filters.setdefault(column.strip(), []).append(value)
    return filters


def _print_summary(summary: "SeriesSummary") -> None:
    from rich.console import Console
    from rich.table import Table

    from epictl.data.options import quoted

    dated = bool(summary["first_date"])
    table = Table(box=None, pad_edge=False)
    table.add_column("series", overflow="fold")
    for heading in ("points", "missing", "from", "to", "sum", "last"):
        table.add_column(heading, justify="right", no_wrap=True)
    for name, figures in summary["series"].items():
        span = (figures["first_date"], figures["last_date"]) if dated else (figures["first_time"], figures["last_time"])
        row = (figures["points"], figures["missing"], *span, figures["sum"], figures["last_value"])
        table.add_row(quoted(name)[1:-1], *map(_cell, row))
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    console.print("\n".join(summary["notes"]), end="\n\n", soft_wrap=True)
    console.print(table)


def _cell(figure: str | float | None) -> str:
    if isinstance(figure, int | float):
        return f"{figure:,}" if isinstance(figure, int) else f"{figure:,.8g}"
    return figure or ""


@app.command()
def get(
    name: Annotated[str, Argument(help="china, spain, mexico or italy.")],
    out: Annotated[Path | None, Option(help="A file or a folder. Default: NAME.csv in this folder.")] = None,
    force: Annotated[bool, Option("--force", help="Replace a file that differs from the download.")] = False,
    mirror: Annotated[
        str | None,
        Option(metavar="URL", envvar="EPICTL_DATA_MIRROR", help="A web folder that holds the publisher's files."),
    ] = None,
) -> None:
    """Download a public series that the bundled scenarios use."""
    from epictl.data.download import download

    result = download(name, out, mirror=mirror, force=force)
    done = f"Wrote {result.path}" if result.written else f"{result.path} is up to date"
    typer.echo(f"{done}: {result.source.first} to {result.source.last}.\nCredit: {result.source.credit}")
    if result.revised:
        typer.echo(
            "warning: the figures differ from the copy that the bundled scenarios were checked against, "
            "so fits may differ from the documented ones. The publisher may have revised them.",
            err=True,
        )
