"""Paths in a directed graph that is given as the two ends of its edges."""

from collections.abc import Collection, Iterable

import numpy as np

from epictl.model.numeric import Indices


def reachable(seeds: Iterable[int], sources: Iterable[int], targets: Iterable[int]) -> Indices:
    """The seeds, and all that the edges from `sources` to `targets` lead to; in order."""
    following: dict[int, list[int]] = {}
    for source, target in zip(sources, targets, strict=True):
        following.setdefault(source, []).append(target)
    found = set(seeds)
    waiting = list(found)
    while waiting:
        fresh = set(following.get(waiting.pop(), ())) - found
        found |= fresh
        waiting += fresh
    return np.array(sorted(found), dtype=np.intp)


def connected(name: str, pairs: Collection[tuple[str, str]]) -> set[str]:
    """A name, and all that a chain of `pairs` joins to it, whichever way round."""
    names = sorted({name, *(end for pair in pairs for end in pair)})
    firsts, seconds = ([names.index(pair[side]) for pair in pairs] for side in (0, 1))
    return {names[k] for k in reachable([names.index(name)], firsts + seconds, seconds + firsts)}
