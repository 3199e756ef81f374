"""Text as people save it: finding a file's encoding, and quoting its content safely in messages."""

import codecs
import logging
import re
from pathlib import Path

from zonewatch.errors import InputError

log = logging.getLogger(__name__)

_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
"""For the bytes that are not UTF-8: what Windows calls ANSI in the Americas and western Europe."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


class Decoder:
    """Decodes a file piece by piece, and turns every kind of line end into a line feed.

    Unmarked text is UTF-8, and any byte that is not is Windows-1252. Files that were joined may have both.
    """

    def __init__(self, origin: str, encoding: str | None = None) -> None:
        self._origin = origin
        self._declared = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._warned = False
        self._after_return = False

    def decode(self, content: bytes, final: bool = False) -> str:
        if self._decoder is None:
            encoding = _evident_encoding(content) or self._declared or "utf-8"
            errors = "surrogateescape" if encoding == "utf-8" else "strict"
            self._decoder = codecs.getincrementaldecoder(encoding)(errors)
        try:
            text = self._decoder.decode(content, final)
        except UnicodeError as error:
            raise InputError(f"{self._origin}: cannot be decoded ({error}). Save it as UTF-8.") from None
        if not text.isascii() and _STRAY_BYTE.search(text):
            if not self._warned:
                log.warning("%s is not UTF-8, so it is read as Windows-1252.", self._origin)
            self._warned = True
            text = _STRAY_BYTE.sub(lambda byte: _WINDOWS_1252[ord(byte[0])], text)
        if self._after_return:
            text = text.removeprefix("\n")
        self._after_return = text.endswith("\r")
        text = text.replace("\ufeff", "")
        return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _evident_encoding(start: bytes) -> str | None:
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8"
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if abs(even - odd) > len(start[:400]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a small file, whatever its encoding and line ends."""
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if len(content) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes:,} bytes. Is it the right file?")
    return Decoder(str(path)).decode(content, final=True)


def trimmed(text: str) -> str:
    """Without the spaces at its ends, or the invisible marks that copying and pasting leaves."""
    return (text if text.isascii() and text.isprintable() else text.translate(_INVISIBLE)).strip()


def printable(text: str) -> str:
    """With control characters spelt out, so that it cannot steer a terminal or forge a log line."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def quoted(text: str, limit: int = 60) -> str:
    """A user's text for a message: in quotes, printable and short."""
    return f'"{printable(text[:limit])}{"..." if len(text) > limit else ""}"'


def words(name: str) -> list[str]:
    """The lower-case words of a key or column name, whatever stands between them."""
    return re.findall(r"[^\W_]+", name.casefold())
