"""Notes, warnings and errors, on standard error."""

import re
import sys
from contextlib import suppress

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """The text with its control characters replaced, since they could drive a terminal."""
    return _CONTROL_CHARACTERS.sub("\N{REPLACEMENT CHARACTER}", text)


def tell(text: str) -> None:
    """Print a message on standard error. A stream that is closed or full is no reason to fail."""
    with suppress(OSError):
        print(printable(text), file=sys.stderr)
