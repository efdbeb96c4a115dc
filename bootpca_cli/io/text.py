"""Text files as people save them. Every list and table is decoded here."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import open_bytes
from bootpca_cli.messages import warn
from bootpca_cli.paths import InMemory, Readable

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
_LOWER_ACCENTS_ON_A_MAC = bytes(range(0x87, 0x91))  # quotes, daggers and gaps in Windows-1252


def _encoding(raw: bytes) -> str:
    """Tell the Unicode encoding by its byte order mark, or else by where the zero bytes lie."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:2000]
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) // 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"


def _decode_legacy(path: Path, raw: bytes) -> str:
    """Decode what is not valid UTF-8 as Windows-1252 or Mac Roman, unless most of it is UTF-8."""
    patched = raw.decode("utf-8", errors="replace")
    if 2 * patched.count("\ufffd") < sum(not char.isascii() for char in patched):
        line = patched[: patched.index("\ufffd")].count("\n") + 1
        raise BootpcaError(
            f"{path}: UTF-8 text, but for a stray byte on line {line}. Retype that line."
        )
    mac = any(byte in raw for byte in _LOWER_ACCENTS_ON_A_MAC) and b"\r\n" not in raw
    name, codec = ("Mac Roman", "mac_roman") if mac else ("Windows-1252", "cp1252")
    text = raw.decode(codec, errors="replace")
    example = next(word for word in re.split(r"[ \t\r\n,;]", text) if not word.isascii())
    warn(f"{path} is not UTF-8, and was read as {name}. If '{example}' is wrong, save it as UTF-8.")
    return text


def _is_pipe(path: Path) -> bool:
    return os.path.exists(path) and path.is_fifo()


def read_text(path: Path) -> str:
    """Read and decode a text file or pipe. Every line ending becomes a line feed."""
    with open(path, "rb") if _is_pipe(path) else open_bytes(path) as stream:
        raw = stream.read()
    not_text = f"{path}: not a text file. Save it as UTF-8 text."
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or b"\0" in raw:
            raise BootpcaError(not_text) from None
        text = _decode_legacy(path, raw)
    text = text.rstrip("\0")
    if "\0" in text:
        raise BootpcaError(not_text)
    return _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def read_lines(path: Readable) -> list[tuple[int, str]]:
    """Read the trimmed lines that are neither blank nor comments, each after its number."""
    if isinstance(path, InMemory):
        return [(number, "\t".join(cells)) for number, cells in path.value.as_written]
    lines = enumerate((line.strip() for line in read_text(path).split("\n")), start=1)
    return [(number, line) for number, line in lines if line.strip(',;\t "') and line[0] != "#"]


def folded(text: str) -> str:
    """Return the form in which names are compared: one case, single spaces, composed accents."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def natural(text: str) -> list[str | int]:
    """Return a key for sorting, by which s2 comes before s10."""
    parts = re.split(r"(\d+)", folded(text))  # text and digits alternate
    return [int(part) if position % 2 else part for position, part in enumerate(parts)]


def printable(text: str) -> str:
    """Return a file's name as it is shown, with any bytes that are not Unicode written out."""
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
