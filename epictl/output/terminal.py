"""Findings on standard output. The user's text is never read as markup."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace

from rich import box
from rich.console import Console
from rich.table import Table

from epictl.output.findings.blocks import Block, Grid
from epictl.output.messages import printable

_MOST_ROWS = 40


def shortened(blocks: Iterable[Block]) -> Iterator[Block]:
    """The same findings, with only the first rows of a long table."""
    for block in blocks:
        if isinstance(block, Grid) and len(block.rows) > _MOST_ROWS:
            yield replace(block, rows=block.rows[: _MOST_ROWS // 2])
            yield f"And {len(block.rows) - _MOST_ROWS // 2:,} more, which summary.json and `epictl report` have."
        else:
            yield block


def show(blocks: Iterable[Block]) -> None:
    """Print paragraphs and tables, with the first block in bold."""
    # In a pipe nothing is wrapped, so that grep finds whole lines.
    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 1000)
    with console.capture() as captured:
        for index, block in enumerate(blocks):
            if index:
                console.print()
            console.print(_table(block) if isinstance(block, Grid) else printable(block), style="" if index else "bold")
    sys.stdout.write("".join(f"{line.rstrip()}\n" for line in captured.get().splitlines()))


def _table(grid: Grid) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, title in enumerate(grid.header):
        table.add_column(printable(title), justify="right" if index in grid.numeric else "left", overflow="fold")
    for row in grid.rows:
        table.add_row(*map(printable, row))
    return table
