"""The one place where the bytes of an input file become text."""

import codecs
import re
import stat
from os import PathLike
from pathlib import Path

from labctl.errors import InputError

MAX_BYTES = 512 * 2**20  # an MDM file of 10,000 biases by 100 frequencies is about 300 MiB

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTAINERS = (
    (b"PK\x03\x04", "a zip archive or a workbook; unpack it, or save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Office document; save the sheet as CSV"),
    (b"\x1f\x8b", "a gzip archive; unpack it"),
    (b"\x89HDF", "an HDF5 file"),
    (b"%PDF-", "a PDF document"),
)
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(0x80, 0x100)
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def read_text(path: str | PathLike[str]) -> str:
    """The text of a file, with "\\n" for every line end and no byte-order mark.

    What is neither marked, UTF-16 nor UTF-8 is taken as Windows-1252. The Windows code pages
    agree on ASCII, and the single-byte ones on °, ± and µ, so a wrong guess garbles only names.
    """
    data = _read_bytes(path)
    for magic, kind in _CONTAINERS:
        if data.startswith(magic):
            raise InputError(f"this is not a text file but {kind}", file=path)
    text = _decode(data, path)
    # CR CR LF comes of writing CR LF in text mode on Windows; Ctrl-Z ends a DOS file.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if control := _CONTROL.search(text):
        raise InputError(
            f"this is binary or damaged, not text: it holds the byte 0x{ord(control[0]):02x}",
            file=path,
            line=text.count("\n", 0, control.start()) + 1,
        )
    return text


def _read_bytes(path: str | PathLike[str]) -> bytes:
    try:
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            cause = "this is a folder, not a file"
        elif not stat.S_ISREG(status.st_mode):
            cause = "this is not an ordinary file"  # a pipe or a device may never end
        elif status.st_size > MAX_BYTES:
            cause = (
                f"the file has {status.st_size / 2**20:.0f} MiB, "
                f"and the limit is {MAX_BYTES / 2**20:.0f} MiB"
            )
        else:
            return Path(path).read_bytes()
    except FileNotFoundError:
        cause = "there is no such file"
    except OSError as error:
        cause = f"the file cannot be read: {error.strerror}"
    except ValueError:
        cause = "this is not a possible file name"
    raise InputError(cause, file=path)


def _decode(data: bytes, path: str | PathLike[str]) -> str:
    if encoding := _wide_encoding(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            cause = f"the file is cut or damaged: byte {error.start} is not {encoding.upper()}"
            raise InputError(cause, file=path) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Byte by byte, since a UTF-8 file may have had one line pasted in from elsewhere.
        return data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero high bytes of its ASCII characters.
    even, odd = data[:4096:2], data[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None
