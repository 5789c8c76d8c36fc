"""Opening a text file, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
from typing import IO, Any

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BLOCK = 2**22


def open_bytes(path: str) -> IO[bytes]:
    """The content, unpacked if it is gzip, bzip2 or xz."""
    with open(path, "rb") as stream:
        head = stream.read(10)
    if re.match(rb"BZh\d(1AY&SY|\x17rE8P)", head):
        return bz2.open(path)
    unpack = next((opener for magic, opener in _UNPACKERS.items() if head.startswith(magic)), open)
    return unpack(path, "rb")


def marked_encoding(path: str) -> str | None:
    """The encoding, if a byte-order mark or the pattern of null bytes shows it."""
    with open_bytes(path) as stream:
        head = stream.read(4096)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if even or odd:
        raise ValueError(f"{path} is not a text file. A spreadsheet must be saved as CSV first.")
    return None


def find_encoding(path: str, notes: list[str]) -> str:
    if encoding := marked_encoding(path):
        return encoding
    decoder = codecs.getincrementaldecoder("utf-8")()
    with open_bytes(path) as stream:
        try:
            while block := stream.read(_BLOCK):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            sample = error.object
        else:
            return "utf-8"
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if len(runs) > 2 * sample.decode(errors="replace").count("\ufffd"):
        raise ValueError(
            f"{path} mixes UTF-8 with another encoding. Save it again, or pass --encoding."
        )
    # Western text has single accented letters. Other scripts have whole words of such bytes.
    if sum(len(run) for run in runs if len(run) > 3) > 0.3 * sum(map(len, runs)):
        raise ValueError(
            f"{path} is not UTF-8, and its code page cannot be told. Name its encoding, as in "
            "--encoding cp1251 for Cyrillic or --encoding cp932 for Japanese."
        )
    notes.append(f"{path} is not UTF-8, so it was read as Windows-1252. --encoding names another.")
    return "cp1252"


def open_text(path: str, encoding: str) -> IO[str]:
    """Lines end in a line feed, whichever line end the file has."""
    try:
        encoding = "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding
        return io.TextIOWrapper(open_bytes(path), encoding)
    except LookupError:
        raise ValueError(
            f"--encoding {encoding!r} is unknown. Try utf-8, cp1252 or utf-16."
        ) from None
