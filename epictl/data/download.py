"""Fetch a public series and write it as the bundled scenarios expect. Nothing else in epictl uses the network."""

import hashlib
import http.client
import os
import tempfile
import time
import urllib.error
import urllib.request
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from epictl.data.options import ReadOptions
from epictl.data.series import read_series
from epictl.data.sources import SOURCES, Source
from epictl.errors import EpictlError, InputError, suggest
from epictl.limits import DOWNLOAD_BYTES, DOWNLOAD_SECONDS, DOWNLOAD_SILENCE_SECONDS


@dataclass(frozen=True)
class Download:
    """A series on disk.

    `written` is false if the same file was there already. `revised` says whether it differs from the copy that the
    bundled scenarios were checked against.
    """

    path: Path
    source: Source
    written: bool
    revised: bool


def download(name: str, out: Path | None = None, *, mirror: str | None = None, force: bool = False) -> Download:
    """Write the series to `out`, a file or a folder. `mirror` is a web folder with the publisher's files."""
    name = name.casefold().removesuffix(".csv")
    if name not in SOURCES:
        raise InputError(f"there is no data set '{name}'.{suggest(name, SOURCES)}")
    if mirror and not mirror.startswith(("http://", "https://")):
        raise InputError(f"the mirror must begin with http:// or https://, unlike '{mirror}'.")
    source = SOURCES[name]
    path = out or Path()
    if os.path.isdir(path) or not path.suffix:
        path /= f"{name}.csv"
    content = _file_content(source, mirror)
    written = _save(content, path, force)
    return Download(path, source, written, not hashlib.sha256(content).hexdigest().startswith(source.digest))


def _file_content(source: Source, mirror: str | None) -> bytes:
    columns = {}
    for column, address in source.urls.items():
        url = f"{mirror.rstrip('/')}/{address.rpartition('/')[2]}" if mirror else address
        content = _fetch(url)
        columns[column] = _daily_values(content, url, column, source)
        if source.country is None:
            return content
    lines = [",".join(["date", *columns])]
    for day, *counts in zip(_days(source), *columns.values(), strict=True):
        lines.append(",".join([date.fromordinal(day).isoformat(), *(f"{count:.0f}" for count in counts)]))
    return "\n".join([*lines, ""]).encode()


def _days(source: Source) -> range:
    return range(source.first.toordinal(), source.last.toordinal() + 1)


def _fetch(url: str) -> bytes:
    deadline = time.monotonic() + DOWNLOAD_SECONDS
    content = bytearray()
    try:
        with urllib.request.urlopen(url, timeout=DOWNLOAD_SILENCE_SECONDS) as response:
            while chunk := response.read1(1 << 16):
                content += chunk
                if len(content) > DOWNLOAD_BYTES or time.monotonic() > deadline:
                    raise _failure(url, f"it passed the limit of {DOWNLOAD_BYTES:,} bytes or {DOWNLOAD_SECONDS} s")
            # Where the server states no length, only a missing line end betrays a cut.
            unmeasured = response.length is None and not response.chunked
            if response.length or (unmeasured and not content.endswith(b"\n")):
                raise http.client.IncompleteRead(b"")
    except urllib.error.HTTPError as error:
        error.close()
        raise _failure(url, f"the server answered {error.code} {error.reason}") from None
    except http.client.IncompleteRead:
        raise _failure(url, f"it was cut off after {len(content):,} bytes") from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise _failure(url, str(getattr(error, "reason", error))) from None
    return bytes(content)


def _failure(url: str, cause: str) -> EpictlError:
    return EpictlError(f"cannot download {url}: {cause}. Nothing was written. Try again, or use --mirror.")


def _daily_values(content: bytes, url: str, column: str, source: Source) -> list[float]:
    """The column on each day of the source's range, which also proves that the download is the table expected."""
    options = (
        ReadOptions(where={"Country/Region": source.country}, date_order="mdy") if source.country else ReadOptions()
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "download"
        path.write_bytes(content)
        try:
            series = read_series(path, [column], options)
        except InputError as error:
            cause = str(error).removeprefix(str(path)).lstrip(":0123456789 ").rstrip(".")
            raise _failure(url, f"it is not the table expected ({cause})") from None
    lines = content.splitlines()
    if lines[-1].strip() and lines[-1].count(b",") < lines[0].count(b","):
        raise _failure(url, "it is cut off in its last row")
    known = {day: value for day, value in zip(series.times, series.values[column], strict=True) if value == value}
    if absent := [day for day in _days(source) if day not in known]:
        raise _failure(url, f"it has no value for {date.fromordinal(absent[0])}")
    return [known[day] for day in _days(source)]


def _save(content: bytes, path: Path, force: bool) -> bool:
    """Write the whole file or nothing, and say whether there was anything to write."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        if path.exists():
            if not path.is_file():
                raise InputError(f"{path} is not a plain file. Choose another --out.")
            if path.stat().st_size == len(content) and path.read_bytes() == content:
                return False
            if not force:
                raise InputError(f"{path} exists and differs from the download. Use --force to replace it, or --out.")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise EpictlError(f"cannot write {path}: {error.strerror}.") from None
    return True
