"""From a path to lines of text. Unpacking, decoding, the spelling of numbers and the size limits are all here."""

from __future__ import annotations

import bz2
import contextlib
import gzip
import io
import logging
import lzma
import math
import traceback
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path

# The largest Netlib and CUTE files unpack to under 10 MiB, and a model takes many times its file's size in memory.
MAX_UNPACKED_BYTES = 256 * 2**20
# Reading takes time by the line, so a small file must not unpack to millions of them. Netlib's and CUTE's files shrink
# at most 92 times under gzip, while one line repeated shrinks 220 to 1,000 times.
MAX_PACKING_RATIO = 200
SMALL_FILE_BYTES = 4 * 2**20  # so much is read within seconds, whatever it holds
MAX_IDLE_LINES = 10**6  # blank lines and comments, beyond the next allowance
IDLE_LINES_PER_STATEMENT = 4  # stray conversions of line ends turn each into as many as three
MAX_RECORD_CHARACTERS = 2**16  # a line of an MPS or .nl file has only a few fields
MAX_QUOTED_CHARACTERS = 60  # a damaged file can be one enormous word, and messages quote words
INFINITE_FROM = 1e20  # writers spell "no limit" as 1e20, 1e30 or 1e308; CPLEX and HiGHS draw the line here

_UNPACKERS: dict[str, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
_UNICODE = ("utf_8", "utf_16", "utf_32")  # the last two count only with a byte-order mark
_ENCODINGS = (*_UNICODE, "cp1252", "latin_1")  # Windows-1252 leaves five bytes undefined, and Latin-1 none
_DOS_END_OF_FILE = "\x1a"
_CHUNK_CHARACTERS = 2**20  # lines are split off a chunk at a time, since a list of them all would dwarf the text
_NUMBERS_KEPT = 2**12  # a large model mostly repeats a few numbers, and to look one up is quicker than to check it

_logger = logging.getLogger("newtonmodel")


class FileError(ValueError):
    """A file can't be read or written, or uses a feature that is not supported. The message gives place and cause."""

    def __init__(self, path: Path, cause: str, line: int | None = None) -> None:
        super().__init__(path, cause, line)
        self.path, self.cause, self.line = path, cause, line

    def __str__(self) -> str:
        place = f"{self.path}" if self.line is None else f"{self.path}, line {self.line}"
        return f"{place}: {self.cause}"


class ContentError(Exception):
    """A fault in the text at hand. The reader, which knows the place, turns it into a FileError."""


def warn(path: Path, remark: str) -> None:
    """Tell the user of a choice that was made where the format leaves one open."""
    _logger.warning("%s: %s", path, remark)


def quote(word: str) -> str:
    """A word of the file as messages show it: short, and with control characters escaped."""
    return repr(word if len(word) <= MAX_QUOTED_CHARACTERS else word[:MAX_QUOTED_CHARACTERS] + "...")


def unpacked_name(path: Path) -> Path:
    """The path without the extension that compression added."""
    return path.with_suffix("") if path.suffix.lower() in _UNPACKERS else path


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if its extension says that it is compressed."""
    try:
        with path.open("rb") as file:
            content = _read_within_limit(path, file, MAX_UNPACKED_BYTES)
    except OSError as error:
        raise FileError(path, f"can't be read: {error.strerror}.") from None
    except FileError:
        raise
    except ValueError as error:  # no file can have this name
        raise FileError(path, f"can't be read: {error}.") from None
    unpack = _UNPACKERS.get(path.suffix.lower())
    if unpack is None:
        return content
    most = min(MAX_UNPACKED_BYTES, max(SMALL_FILE_BYTES, MAX_PACKING_RATIO * len(content)))
    try:
        return _read_within_limit(path, unpack(io.BytesIO(content)), most)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise FileError(path, f"it is damaged, cut off, or not really a {path.suffix} file ({error}).") from None


def _read_within_limit(path: Path, stream: io.BufferedIOBase, most: int) -> bytes:
    content = stream.read(most + 1)
    if len(content) > MAX_UNPACKED_BYTES:
        raise FileError(path, f"it holds more than {MAX_UNPACKED_BYTES / 2**20:g} MiB unpacked, which is the limit.")
    if len(content) > most:
        cause = f"it unpacks to more than {MAX_PACKING_RATIO} times its size, which is the limit."
        raise FileError(path, f"{cause} If it really holds a model, unpack it first.")
    return content


@contextlib.contextmanager
def within_memory(path: Path) -> Iterator[None]:
    """Refuse a file that is within the stated limits, but too large for the memory that this process may use."""
    try:
        yield
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)  # they hold what was read, and the message needs some room
        raise FileError(path, "there is not enough memory to read it.") from None


def decode(path: Path, content: bytes) -> str:
    """The text, with every line ending as a newline."""
    text, is_unicode = (content.decode(), True) if content.isascii() else _decoded(content)
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix(_DOS_END_OF_FILE)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        advice = "If it is compressed, end its name in .gz, .bz2 or .xz. If it is text, save it as UTF-8."
        raise FileError(path, f"there is binary data where text is expected. {advice}", line)
    if not is_unicode:
        warn(path, "it is not UTF-8, so it is read as Windows-1252. If names look wrong, save it as UTF-8.")
    return text


def _decoded(content: bytes) -> tuple[str, bool]:
    """The text, and whether it was in one of Unicode's encodings."""
    import charset_normalizer  # slow to import, and few files need it

    # A model is not prose, so the library's measure of how natural a reading looks must neither reject nor rank any.
    readings = charset_normalizer.from_bytes(
        content, cp_isolation=list(_ENCODINGS), threshold=math.inf, preemptive_behaviour=False
    )
    reading = min(readings, key=lambda reading: _ENCODINGS.index(reading.encoding))
    return str(reading), reading.encoding in _UNICODE


def read_text(path: Path) -> str:
    return decode(path, read_bytes(path))


def lines_of(text: str) -> Iterator[str]:
    start = 0
    while (end := text.find("\n", start + _CHUNK_CHARACTERS)) >= 0:
        yield from text[start:end].split("\n")
        start = end + 1
    yield from text[start:].removesuffix("\n").split("\n")


def statements(
    path: Path, text: str, without_comment: Callable[[str], str] = str.strip, longest: float = MAX_RECORD_CHARACTERS
) -> Iterator[tuple[int, str]]:
    """The lines that say something, with their numbers. `without_comment` gives "" for one that does not."""
    found = 0
    for position, line in enumerate(lines_of(text), start=1):
        if content := without_comment(line):
            if len(content) > longest:
                raise FileError(path, f"the line has more than {longest} characters, which is the limit.", position)
            found += 1
            yield position, content
        elif position - found > MAX_IDLE_LINES + IDLE_LINES_PER_STATEMENT * found:
            cause = f"it is padded with more than {MAX_IDLE_LINES} blank lines or comments, which is the limit."
            raise FileError(path, cause, position)


def limit(word: str) -> float:
    """A number that may be infinite. Fortran's D exponent is allowed; Python's `1_000` and `nan` are not."""
    try:
        value = float(word)
    except ValueError:
        try:
            value = float(word.upper().replace("D", "E"))
        except ValueError:
            value = math.nan
    if math.isnan(value) or "_" in word:
        advice = " Write it with a decimal point and no separators." if "," in word else ""
        raise ContentError(f"{quote(word)} is not a number.{advice}")
    return value


@lru_cache(_NUMBERS_KEPT)
def bound(word: str) -> float:
    """A limit in an MPS or LP file, where a huge number stands for none."""
    value = limit(word)
    return value if abs(value) < INFINITE_FROM else math.copysign(math.inf, value)


@lru_cache(_NUMBERS_KEPT)
def number(word: str) -> float:
    """A finite number."""
    value = limit(word)
    if math.isinf(value):
        raise ContentError(f"{quote(word)} is infinite, which only a bound can be.")
    return value
