"""Where each key of a scenario was written, and error messages that point there."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from epictl.errors import InputError

KeyPath = tuple[str | int, ...]

# Each suggestion compares all names, so the search for problems stops here.
MOST_PROBLEMS = 40
_SHOWN_PROBLEMS = 30
_SHOWN_WIDTH = 140


@dataclass(frozen=True)
class Origin:
    """A file, or a `--set` option, that holds scenario text."""

    name: str
    lines: tuple[str, ...] = field(repr=False)
    folder: Path
    is_file: bool = True


@dataclass(frozen=True)
class Mark:
    """A place in a scenario's text. Lines and columns count from 0."""

    origin: Origin
    line: int
    column: int
    width: int = 1


@dataclass(frozen=True)
class Problem:
    """One fault. `span` narrows it to part of the value's text; `on_key` moves it from the value to the key."""

    path: KeyPath
    message: str
    span: tuple[int, int] | None = None
    on_key: bool = False


@dataclass(frozen=True)
class Source:
    """Where the keys of a merged scenario were written: for each path, the marks of its key and of its value."""

    name: str
    marks: Mapping[KeyPath, tuple[Mark, Mark]]

    def error(self, problems: Iterable[Problem]) -> InputError:
        """One error that reports these problems in the order of their lines."""
        located = [(self._locate(problem), problem) for problem in dict.fromkeys(problems)]
        located.sort(key=lambda pair: (pair[0].origin.name, pair[0].line) if pair[0] else ("", 0))
        texts = [describe(mark, problem.path, problem.message, self.name) for mark, problem in located]
        if len(texts) > _SHOWN_PROBLEMS:
            texts[_SHOWN_PROBLEMS:] = ["... and more errors"]
        return InputError("\n".join(texts))

    def _locate(self, problem: Problem) -> Mark | None:
        path = problem.path
        while path and path not in self.marks:
            path = path[:-1]
        if path not in self.marks:
            return None
        key, value = self.marks[path]
        if problem.on_key or path != problem.path or value.line != key.line:
            return key if problem.span is None or path != problem.path else value
        if problem.span is None:
            return value
        start, end = problem.span
        return Mark(value.origin, value.line, value.column + start, max(end - start, 1))


def dotted(path: KeyPath) -> str:
    """A key's path as messages write it, such as `events[0].set.I`."""
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).removeprefix(".")


def describe(mark: Mark | None, path: KeyPath, message: str, fallback: str = "") -> str:
    """`file:line: key: message`, then the line with the fault underlined."""
    text = f"{dotted(path)}: {message}" if path else message
    if mark is None:
        return f"{fallback}: {text}"
    if not mark.origin.is_file:
        return f"{mark.origin.name}: {text}"
    heading = f"{mark.origin.name}:{mark.line + 1}: {text}"
    line = mark.origin.lines[mark.line] if mark.line < len(mark.origin.lines) else ""
    start = max(len(line) - len(line.lstrip()), mark.column - _SHOWN_WIDTH + 40)
    shown = line[start : start + _SHOWN_WIDTH].rstrip()
    column = mark.column - start
    if not shown or not 0 <= column <= len(shown):
        return heading
    return f"{heading}\n    {shown}\n    {' ' * column}{'^' * max(min(mark.width, len(shown) - column), 1)}"
