"""The decoding of a file's bytes to text, in whatever encoding it was saved."""

import codecs
import io
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from epictl.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp874", "cp850", "mac_roman"]
_CODE_PAGES += ["cp932", "cp949", "gb18030", "big5"]
_WESTERN_SIGNS = set("\xa0°±²³µ·×«»¿¡ºª§©®€£‘’“”„–—…•")
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\v\f\r\x1a\x1b"))
_SAMPLE_BYTES = 65_536
_CHUNK_BYTES = 1 << 22


class Encoding(NamedTuple):
    """The name of a Python codec, and whether it is only a guess."""

    name: str
    guessed: bool = False


def read_text(path: Path, *, limit: int, encoding: str | None = None) -> str:
    """The text of a file of at most `limit` bytes, with \\n for every line end."""
    data = read_bytes(path, limit=limit)
    text = open_text(data, detect_encoding(data, path, encoding)).read()
    if "\0" in text:
        raise InputError(f"{path}: this is a binary file, not text.")
    # Joining marked files leaves marks inside, and DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a")


def read_bytes(path: Path, *, limit: int) -> bytes:
    """The bytes of a file, a pipe or a device, read no further than `limit`."""
    too_large = InputError(f"{path}: the file is larger than the limit of {limit:,} bytes.")
    try:
        with path.open("rb") as stream:
            if (size := path.stat().st_size) > limit:
                raise too_large
            data = io.BytesIO(stream.read(size))
            data.seek(0, io.SEEK_END)
            # Pipes and devices have no size. An endless device is binary too, which its first chunk shows.
            while chunk := stream.read(min(_CHUNK_BYTES, limit + 1)):
                if data.tell() == 0 and len(chunk) == _CHUNK_BYTES and not _wide_encoding(chunk):
                    _refuse_binary(chunk, path)
                if data.tell() + len(chunk) > limit:
                    raise too_large
                data.write(chunk)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder, not a file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read the file: {getattr(error, 'strerror', None) or error}.") from None
    return data.getvalue()


def open_text(data: bytes, encoding: Encoding) -> io.TextIOWrapper:
    """The text as a stream of lines, which spares a large table a second copy in memory."""
    return io.TextIOWrapper(io.BytesIO(data), encoding.name, errors="epictl-western")


def detect_encoding(data: bytes, path: Path, stated: str | None = None, expected: Sequence[str] = ()) -> Encoding:
    """The encoding of some bytes.

    It is that of the byte order mark, else the `stated` one, else UTF-8, else a guess helped by words `expected` in the
    text.
    """
    name = next((name for mark, name in _MARKS if data.startswith(mark)), stated) or _wide_encoding(data)
    if name is None or name == "utf-8-sig":
        _refuse_binary(data, path)
        if data.isascii() or _first_invalid_byte(data, "utf-8") is None:
            return Encoding("utf-8-sig")
        return Encoding(name or _guess_code_page(data, expected), guessed=True)
    try:
        open_text(data[:4], Encoding(name)).read()  # Refuses codecs that are not for text, such as zip.
        invalid = _first_invalid_byte(data, name)
    except (LookupError, ValueError):
        raise InputError(f"{path}: cannot read it in the encoding '{name}'. Try utf-8, cp1252 or shift_jis.") from None
    if invalid is not None:
        line = data.count(b"\n", 0, invalid) + 1
        raise InputError(f"{path}:{line}: the text is not valid {name}. Save the file again as UTF-8.")
    return Encoding("utf-8-sig" if codecs.lookup(name).name == "utf-8" else name)


def _first_invalid_byte(data: bytes, name: str) -> int | None:
    decoder = codecs.getincrementaldecoder(name)()
    for start in range(0, len(data), _CHUNK_BYTES):
        try:
            decoder.decode(data[start : start + _CHUNK_BYTES], final=start + _CHUNK_BYTES >= len(data))
        except UnicodeDecodeError as error:
            return start + error.start
    return None


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Decode a stray byte of a UTF-8 file in the Western code page, in which it was nearly always typed."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("epictl-western", _as_western)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by where the zero bytes of its ASCII characters fall."""
    sample = data[: min(len(data), 4096) // 4 * 4]
    if b"\0" not in sample:
        return None
    zeros = [sample[offset::4].count(0) / (len(sample) / 4) for offset in range(4)]
    if min(zeros[2:]) > 0.9 and zeros[0] < 0.1:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 and zeros[3] < 0.1:
        return "utf-32-be"
    if min(zeros[1::2]) > 0.3 and max(zeros[::2]) < 0.1:
        return "utf-16-le"
    if min(zeros[::2]) > 0.3 and max(zeros[1::2]) < 0.1:
        return "utf-16-be"
    return None


def _refuse_binary(data: bytes, path: Path) -> None:
    sample = data[:_SAMPLE_BYTES]
    if len(sample) - len(sample.translate(None, _CONTROLS)) > 0.02 * len(sample) + 1:
        raise InputError(f"{path}: this is a binary file, not text.")
    if (position := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, position) + 1
        raise InputError(f"{path}:{line}: the line holds a NUL byte, so the file is binary or damaged, not text.")


def _guess_code_page(data: bytes, expected: Sequence[str]) -> str:
    sample = _unusual_lines(data)
    as_utf8 = sample.decode("utf-8", errors="replace")
    if sum(not character.isascii() for character in as_utf8) >= 2 * as_utf8.count("\ufffd") and _is_latin(as_utf8):
        return "utf-8-sig"
    words = [word.casefold() for word in expected if not word.isascii()]
    for name in ["utf-8", *_CODE_PAGES] if words else []:
        text = sample.decode(name, errors="replace").casefold()
        if all(word in text for word in words):
            return name
    # Statistical detectors are unreliable on a handful of accents, which is the usual case.
    if _looks_western(sample.decode("cp1252", errors="replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample[:_SAMPLE_BYTES].rpartition(b"\n")[0], cp_isolation=_CODE_PAGES, threshold=0.5).best()
    # Digits and separators are the same in every code page, so a poor guess can spoil only names.
    return best.encoding if best else "cp1252"


def _unusual_lines(data: bytes) -> bytes:
    """The first lines that hold more than ASCII."""
    sample = bytearray()
    for line in io.BytesIO(data):
        if not line.isascii():
            sample += line[:_SAMPLE_BYTES] + b"\n"
            if len(sample) > 4 * _SAMPLE_BYTES:
                break
    return bytes(sample)


def _is_latin(text: str) -> bool:
    """Whether text is all in Latin script. Asian code pages pass for UTF-8 in places, but give a jumble of scripts."""
    return all(character < "\u0180" or character in _WESTERN_SIGNS or character == "\ufffd" for character in text)


def _looks_western(text: str) -> bool:
    """Whether all that is not ASCII is common punctuation, or accented letters never more than two in a row."""
    run = 0
    for character in text:
        run = 0 if character.isascii() else run + 1
        if run > 2 or (run and character not in _WESTERN_SIGNS and unicodedata.category(character) not in ("Ll", "Lu")):
            return False
    return True
