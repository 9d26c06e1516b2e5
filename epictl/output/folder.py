"""Atomic updates of a result folder, which touch only the files that epictl wrote."""

import json
import os
import shutil
import signal
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epictl.errors import EpictlError, InputError

# Lists the files that epictl wrote here.
MANIFEST = ".epictl"
_STAGING = ".epictl-staging"


def check_writable(folder: Path) -> None:
    """Raise an InputError if results could not be written to the folder. Call it before a long computation."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"cannot write results to {folder}: {nearest} is not a folder. Choose another with --out")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write results to {folder}: {nearest} is read-only. Choose another with --out")


@contextmanager
def staged(folder: Path, *, replace: bool, keep: Collection[Path] = ()) -> Iterator[Path]:
    """A staging folder to write in. Its files move into `folder` only if the block raises no exception.

    With `replace`, the files of the earlier run are deleted, apart from those in `keep`.
    """
    staging = folder / _STAGING
    created = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            shutil.rmtree(staging, ignore_errors=True)
            try:
                staging.mkdir()
                yield staging
                _commit(staging, folder, replace, {path.resolve() for path in keep})
            finally:
                shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise EpictlError(f"cannot write to {folder}: {error.strerror or error}. Earlier results are kept") from None
    finally:
        for path in created:
            with suppress(OSError):
                path.rmdir()


def write_whole(file: Path, content: bytes) -> None:
    """Write one file atomically: if that fails, what it held before is kept."""
    draft = file.with_name(f"{_STAGING}-{os.getpid()}")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        os.replace(draft, file)
    except OSError as error:
        raise EpictlError(f"cannot write {file}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _commit(staging: Path, folder: Path, replace: bool, keep: set[Path]) -> None:
    """Move the staged files into the folder. The manifest goes first and the summary last."""
    new = {path.name for path in staging.iterdir()}
    old = _own_files(folder)
    for name in sorted(new):
        if os.path.isdir(folder / name) or (os.path.lexists(folder / name) and old is not None and name not in old):
            raise InputError(
                f"{folder / name} was not written by epictl, and would be overwritten. "
                "Move it, or choose another folder with --out"
            )
    stale = {name for name in old or () if replace and name not in new and (folder / name).resolve() not in keep}
    (staging / MANIFEST).write_text("".join(f"{name}\n" for name in sorted((new | (old or set())) - stale)), "utf-8")
    with _uninterrupted():
        for name in stale:
            if not (folder / name).is_dir():
                (folder / name).unlink(missing_ok=True)
        for name in sorted([*new, MANIFEST], key=lambda name: (name == "summary.json", name != MANIFEST)):
            os.replace(staging / name, folder / name)


def _own_files(folder: Path) -> set[str] | None:
    """The names of the files that epictl wrote in a folder.

    It is None for a result folder that has lost its manifest, as when copied with `cp *`.
    """
    with suppress(FileNotFoundError):
        names = (folder / MANIFEST).read_text("utf-8", errors="replace").splitlines()
        return {name for name in names if name and Path(name).name == name and name != ".."}
    with suppress(OSError, ValueError, TypeError):
        if {"format", "command", "version", "warnings"} <= set(json.loads((folder / "summary.json").read_bytes())):
            return None
    return set()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """An exclusive lock on a folder, where the system has locks, so that two runs that share it take turns."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and a polite kill until the block is done."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    caught: list[int] = []
    handlers = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in caught[:1]:
            signal.raise_signal(received)
