"""Reading a file's bytes within a limit on size, and decoding them in whichever encoding fits."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from sim import InputError
from sim.errors import require

# The first bytes of each kind of file.
XLSX = b"PK\x03\x04"
XLS = b"\xd0\xcf\x11\xe0"
_GZIP = b"\x1f\x8b"

_DOS_END_OF_FILE = "\x1a"
_CHUNK_BYTES = 2**20
_SAMPLE_BYTES = 400  # how much of a file is looked at to recognise UTF-16

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's bytes, unpacked if it is gzipped. Raises InputError past `limit` bytes."""
    try:
        size = path.stat().st_size
        if size <= limit:
            with path.open("rb") as file:
                # A pipe reports a size of 0, so read just enough to tell if it is too long.
                data = file.read() if size else file.read(limit + 1)
            size = len(data)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}); check the path") from None
    require(size <= limit, f"is over the limit of {limit / 1e6:,.0f} MB; make it smaller")
    return _unpacked(data, limit) if data.startswith(_GZIP) else data


def _unpacked(data: bytes, limit: int) -> bytes:
    """Return the contents of a gzip file, and stop unpacking as soon as they pass `limit`."""
    parts = []
    size = 0
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while size <= limit and (part := file.read(_CHUNK_BYTES)):
                parts.append(part)
                size += len(part)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"is a damaged gzip file ({error}); pack it again") from None
    require(size <= limit, f"unpacks to over the limit of {limit / 1e6:,.0f} MB; make it smaller")
    return b"".join(parts)


def decode(data: bytes) -> str:
    """Return `data` as text, with every kind of line end turned into a newline."""
    for encoding in _encodings(data):
        if encoding == "cp1252":
            _refuse_damaged_utf8(data)
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def _encodings(data: bytes) -> list[str]:
    """Return the encodings to try on `data`, in order."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [encoding]
    # UTF-16 without a mark shows itself by a zero byte beside each plain letter.
    sample = data[:_SAMPLE_BYTES]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 8:
        return ["utf-16-be" if even_zeros > odd_zeros else "utf-16-le"]
    return ["utf-8", "cp1252"]


def _refuse_damaged_utf8(data: bytes) -> None:
    """Raise InputError if `data` has more good non-ASCII characters in UTF-8 than bad bytes.

    Such a file is UTF-8 with a stray byte. Reading it as Windows-1252 would garble every accent.
    """
    try:
        data.decode()
    except UnicodeDecodeError as error:
        readable = data.decode(errors="ignore")
        non_ascii = len(readable) - len(readable.encode("ascii", errors="ignore"))
        bad_bytes = len(data) - len(readable.encode())
        line = data.count(b"\n", 0, error.start) + 1
        require(
            non_ascii <= bad_bytes,
            f"is UTF-8 but for the byte {data[error.start]:#x} in line {line}; retype that line",
        )
