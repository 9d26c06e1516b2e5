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
    from epictl.batch.plan import Plan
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
    from epictl.batch.plan import Plan
    from epictl.output.folder import check_writable
    from epictl.output.journal import Journal
    from epictl.simulation.kernel.ensemble import cores

    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786")
    job = Job("sweep", out, as_json, no_plots, quiet)
    loaded = job.load(scenario, settings, {"solver.seed": seed}, fallback="sqeiar-sweep")
    folder = job.folder(loaded)
    check_writable(folder)
    plan = Plan(loaded)
    for note in plan.notes:
        job.note(note)
    journal = Journal(folder, plan.task.digest, plan.columns)
    with journal.held():
        summary = _open(job, journal, resume) or _finish(job, plan, journal, min(jobs or cores(), cores()), scheduler)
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


def _finish(job: Job, plan: "Plan", journal: "Journal", jobs: int, scheduler: str | None) -> "SweepSummary":
    from epictl.batch.sweep import outcome
    from epictl.batch.tally import Tally

    total = plan.design.size
    with_curves = plan.task.keeps_curves
    drawn = plan.design.share_to_draw(min(_DRAWN_RUNS, _DRAWN_CELLS // len(plan.columns)))
    tally = Tally(plan.design, plan.task.paths, drawn)
    for block in journal.replay(total, with_curves):
        tally.add(block)
    if tally.done:
        job.note(f"Resuming: {tally.done:,} of {total:,} runs were done.")
    try:
        journal.show()
        with _progress(job, tally.done, total) as advance, closing(plan.blocks(tally.done, jobs, scheduler)) as blocks:
            for block in blocks:
                journal.append(block, with_curves)
                tally.add(block)
                advance(tally.done)
        result = outcome(plan, tally)
        journal.finish(result, plots=not job.no_plots)
    except (KeyboardInterrupt, EpictlError, OSError):
        if tally.done:
            tell(f"{tally.done:,} of {total:,} runs are saved. To finish, give the same command with --resume.")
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
