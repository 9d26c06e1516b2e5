"""The options for reading a table, and the notes, warnings and errors that reading it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from epictl.errors import InputError

CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "weeks": ("iso", "mmwr"),
    "week_label": ("first", "last"),
    "dash": ("missing", "zero"),
}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a table. Each field is a key of a scenario's `fit` section and a flag of `epictl data show`."""

    time: str | None = None
    where: Mapping[str, object] = field(default_factory=dict)  # column -> a value, or a list of values
    sheet: str | int | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    weeks: str | None = None
    week_label: str | None = None
    sum: bool = False
    dash: str | None = None
    missing: Sequence[str] = ()  # more spellings of "no value"

    def __post_init__(self) -> None:
        for key, choices in CHOICES.items():
            if getattr(self, key) not in (None, *choices):
                raise InputError(f"{key} must be {' or '.join(choices)}, not '{getattr(self, key)}'.")

    def wanted(self, column: str) -> list[str]:
        """The values that `where` accepts in a column, as text."""
        values = self.where[column]
        listed = values if isinstance(values, list | tuple | set) else [values]
        return ["" if value is None else str(value) for value in listed]


def setting(key: str, value: str) -> str:
    """A key as it is written in a scenario and on the command line, for messages."""
    flag = "--" + key.replace("_", "-")
    return f"`{key}: {value}` ({flag if value == 'true' else f'{flag} {value}'})"


def quoted(cell: str) -> str:
    """A cell for a message: short, on one line, and unable to drive the terminal."""
    text = "".join(character if character.isprintable() else " " for character in cell.strip()[:61])
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"


def some(items: Sequence[object], most: int = 6) -> str:
    """The first few items, and how many more there are."""
    listed = ", ".join(str(item) for item in items[:most])
    return listed if len(items) <= most else f"{listed} and {len(items) - most:,} more"


@dataclass
class Reading:
    """The state of reading one file: its options, `notes` on how it was understood, and `warnings`."""

    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    guessed_encoding: str | None = None
    has_options: bool = True  # a matrix has none, so its messages must not offer any

    def note(self, message: str) -> None:
        """Record how something was understood, once."""
        if message not in self.notes:
            self.notes.append(message)

    def warn(self, message: str, line: int | None = None) -> None:
        """Record a warning with its file and line, once."""
        if (placed := self._placed(message, line)) not in self.warnings:
            self.warnings.append(placed)

    def error(self, message: str, line: int | None = None) -> InputError:
        """An error to raise, whose message begins with the file and the line."""
        return InputError(self._placed(message, line))

    def not_found(self, message: str) -> InputError:
        """An error for a name that is absent, which a wrong guess at the encoding would explain."""
        if self.guessed_encoding:
            message += f" The text was taken for {self.guessed_encoding}; if not, set {setting('encoding', 'NAME')}."
        return self.error(message)

    def _placed(self, message: str, line: int | None) -> str:
        return f"{self.path}:{line}: {message}" if line else f"{self.path}: {message}"
