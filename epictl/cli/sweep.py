"""`epictl sweep`: run a command for many sets of parameters, and resume if stopped."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from epictl.cli.computing import Job, Json, NoPlots, Out, Quiet, ScenarioArgument, Settings
from epictl.errors import EpictlError, InputError
from epictl.output.messages import tell

if TYPE_CHECKING:
    from epictl.batch.prepared import PreparedSweep
    from epictl.model.summaries.sweep import SweepSummary
    from epictl.output.journal import Journal

_MOST_JOBS = 1024
# Figures need no more rows than this, nor more cells.
_DRAWN_RUNS = 10_000
_DRAWN_CELLS = 1_000_000


def sweep(
    scenario: ScenarioArgument = None,
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", "-j", min=1, max=_MOST_JOBS, metavar="N", help="Use N cores. Default: all."),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish the sweep that was stopped in this folder.")] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Make the runs on the Dask cluster with this scheduler.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, metavar="N", help="The seed of the samples. Default: 0.")] = None,
    out: Out = None,
    settings: Settings = None,
    as_json: Json = False,
    no_plots: NoPlots = False,
    quiet: Quiet = False,
) -> None:
    """Run a command for many values of some parameters."""
    from epictl.batch.prepared import PreparedSweep
    from epictl.output.folder import check_writable
    from epictl.output.journal import Journal
    from epictl.simulation.kernel.ensemble import cores

    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786")
    job = Job("sweep", out, as_json, no_plots, quiet)
    loaded = job.load(scenario, settings, {"solver.seed": seed}, fallback="sqeiar-sweep")
    folder = job.folder(loaded)
    check_writable(folder)
    prepared = PreparedSweep(loaded)
    for note in prepared.notes:
        job.note(note)
    journal = Journal(folder, prepared.task.digest, prepared.columns)
    with journal.held():
        summary = _open(job, journal, resume) or _finish(
            job, prepared, journal, min(jobs or cores(), cores()), scheduler
        )
    job.deliver(summary, folder)


def _open(job: Job, journal: "Journal", resume: bool) -> "SweepSummary | None":
    """Get the journal ready, without throwing any rows away. Return the summary if nothing is left to resume."""
    from epictl.output.journal import ABANDONED

    stopped = journal.unfinished()
    summary = journal.finished()
    finished = summary["digest"] if summary else None
    if resume and (stopped or finished) not in (None, journal.digest):
        raise InputError(
            f"--resume: the sweep in {journal.folder} had another scenario, other data or another version of epictl. "
            "Give the same scenario and options, or leave out --resume to start afresh"
        )
    if resume and summary and not stopped and journal.count_finished() == summary["runs"]:
        job.note("This sweep was finished already.")
        return summary
    if stopped != journal.digest:
        if stopped:
            tell(f"warning: another sweep was stopped here. Its rows are now in {journal.folder / ABANDONED}")
        elif resume and not finished:
            job.note(f"There is no sweep to resume in {journal.folder}: starting from the first run.")
        journal.start(adopt=resume and bool(finished))
    return None


def _finish(
    job: Job, prepared: "PreparedSweep", journal: "Journal", jobs: int, scheduler: str | None
) -> "SweepSummary":
    from epictl.batch.statistics import RunningStatistics
    from epictl.batch.sweep import sweep_result

    total = prepared.design.size
    with_curves = prepared.task.keeps_curves
    drawn = prepared.design.plotted_runs(min(_DRAWN_RUNS, _DRAWN_CELLS // len(prepared.columns)))
    statistics = RunningStatistics(prepared.design, prepared.task.paths, drawn)
    for block in journal.replay(total, with_curves):
        statistics.add(block)
    if statistics.done:
        job.note(f"Resuming: {statistics.done:,} of {total:,} runs were done.")
    try:
        journal.show()
        with (
            _progress(job, statistics.done, total) as advance,
            closing(prepared.blocks(statistics.done, jobs, scheduler)) as blocks,
        ):
            for block in blocks:
                journal.append(block, with_curves)
                statistics.add(block)
                advance(statistics.done)
        result = sweep_result(prepared, statistics)
        journal.finish(result, plots=not job.no_plots)
    except (KeyboardInterrupt, EpictlError, OSError):
        if statistics.done:
            tell(f"{statistics.done:,} of {total:,} runs are saved. To finish, give the same command with --resume.")
        else:
            journal.clear()
        raise
    return result.summary


@contextmanager
def _progress(job: Job, done: int, total: int) -> Iterator[Callable[[int], None]]:
    if job.quiet or not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("Runs", total=total, completed=done)
        yield lambda done: bar.update(task, completed=done)
