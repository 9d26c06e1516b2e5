"""The two ways a run fails on purpose, each with its exit status."""

import difflib
from collections.abc import Iterable


class EpictlError(Exception):
    """A failure whose message is written for the user."""

    exit_status = 1


class InputError(EpictlError):
    """A scenario, table or option is wrong."""

    exit_status = 2


class SolverError(EpictlError):
    """The input is valid, but there is no trustworthy answer."""

    exit_status = 3


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that this one is most likely a misspelling of, if any is near."""
    folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word[:100].casefold(), folded, n=1, cutoff=0.6)
    return folded[near[0]] if near else None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence naming the nearest known word, or the few there are; it starts with a space, or is empty."""
    names = list(known)
    if near := nearest(word, names):
        return f" Did you mean '{near}'?"
    return f" Choose from: {', '.join(names)}." if 0 < len(names) <= 20 else ""
