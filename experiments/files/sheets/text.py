"""From a path to text, however it was saved."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from sim import InputError
from sim.errors import require

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        size = path.stat().st_size
        if size <= limit:
            with path.open("rb") as file:
                # A pipe has no size to ask for.
                data = file.read() if size else file.read(limit + 1)
            size = len(data)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}); check the path") from None
    require(size <= limit, f"is over the limit of {limit / 1e6:,.0f} MB; make it smaller")
    return _unpacked(data, limit) if data.startswith(b"\x1f\x8b") else data


def _unpacked(data: bytes, limit: int) -> bytes:
    parts, size = [], 0
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while size <= limit and (part := file.read(2**20)):
                parts.append(part)
                size += len(part)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"is a damaged gzip file ({error}); pack it again") from None
    require(size <= limit, f"unpacks to over the limit of {limit / 1e6:,.0f} MB; make it smaller")
    return b"".join(parts)


def decode(data: bytes) -> str:
    """Text with newline line ends: by its byte-order mark, or as UTF-8, or as Windows-1252."""
    for encoding in _encodings(data):
        if encoding == "cp1252":
            _refuse_damaged_utf8(data)
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").rstrip("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    # UTF-16 without a mark shows itself by a zero byte beside each plain letter.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 8:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", "cp1252"]


def _refuse_damaged_utf8(data: bytes) -> None:
    """One stray byte must not turn every other accent in the file into Windows-1252's nonsense."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        sound = data.decode(errors="ignore")
        accents = len(sound) - len(sound.encode("ascii", errors="ignore"))
        line = data.count(b"\n", 0, error.start) + 1
        require(
            accents <= len(data) - len(sound.encode()),
            f"is UTF-8 but for the byte {data[error.start]:#x} in line {line}; retype that line",
        )
