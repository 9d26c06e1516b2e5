"""Where blocks of runs are made: in this process, in others on this machine, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from epictl.batch.runner import Runner, run_in_worker
from epictl.batch.task import Block, Task
from epictl.errors import EpictlError, InputError
from epictl.model.numeric import Array

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 120


@dataclass(frozen=True)
class Workers:
    """A pool that makes blocks of runs.

    `submit` takes the index of the first run and the rows of values, and returns a function that waits for their block.
    `capacity` says how many blocks to keep under way.
    """

    submit: Callable[[int, Array], Callable[[], Block]]
    capacity: Callable[[], int]


@contextmanager
def this_process(runner: Runner, threads: int) -> Iterator[Workers]:
    """A pool within this process.

    The kernel works on the next block while the last is written. Other runs stay in the main thread, where Ctrl-C
    reaches them.
    """
    if not runner.task.native:
        yield Workers(lambda first, rows: lambda: runner.run(first, rows), lambda: 1)
        return
    pool = ThreadPoolExecutor(1)
    try:
        yield Workers(lambda first, rows: pool.submit(runner.run, first, rows, threads).result, lambda: 3)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def processes(task: Task, jobs: int) -> Iterator[Workers]:
    """A pool of `jobs` new processes on this machine."""
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory(prefix="epictl-", ignore_cleanup_errors=True) as scratch:
        pool = ProcessPoolExecutor(jobs, context, _start_worker, (lifeline, scratch))
        try:
            yield Workers(lambda first, rows: pool.submit(run_in_worker, task, first, rows).result, lambda: 3 * jobs)
        except BrokenExecutor:
            raise EpictlError("a worker process died, perhaps for lack of memory. Try fewer --jobs") from None
        finally:
            held.close()
            pool.shutdown()


def _start_worker(lifeline: Connection, scratch: str) -> None:
    """Set up a worker process, so that it ends at once when the sweep closes the pipe or is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    tempfile.tempdir = scratch
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def cluster(task: Task, address: str) -> Iterator[Workers]:
    """The pool of the Dask scheduler at `address`. Dask gives the blocks of a lost worker to another."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'epictl[cluster]'") from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)

    def wait_for_workers() -> None:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise EpictlError(f"the scheduler at {address} has had no workers for {_WORKER_SECONDS} s") from None

    def submit(first: int, rows: Array) -> Callable[[], Block]:
        future = client.submit(run_in_worker, task, first, rows, pure=False)

        def result() -> Block:
            while True:
                with suppress(TimeoutError):
                    return future.result(timeout=10)
                wait_for_workers()

        return result

    with ExitStack() as stack:
        try:
            client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError, TypeError, OverflowError) as error:
            raise InputError(f"--scheduler: no Dask scheduler answers at '{address}': {error}") from None
        try:
            yield Workers(submit, lambda: 3 * max(len(client.nthreads()), 1))
        except EpictlError:
            raise
        except Exception as error:  # Dask has a kind of error for each way to lose a task or the scheduler.
            advice = f"Check that the scheduler is up and that its workers have epictl {task.version}"
            raise EpictlError(f"the cluster at {address} failed: {error!r}. {advice}") from None
