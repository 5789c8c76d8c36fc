"""Where a table's bytes come from: a file, a pipe or standard input, packed or not."""

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from proxel.io.limits import FREE_BYTES, MOST_EXPANSION
from proxel.runtime.memory import shortage

ZIP = b"PK\x03\x04"
_BLOCK = 2**22
_COPIES = 3  # Of a text in memory while it becomes a matrix.


def check_expansion(name: str, unpacked: int, packed: int) -> None:
    if unpacked > FREE_BYTES + MOST_EXPANSION * packed:
        raise ValueError(
            f"{name} unpacks to more than {MOST_EXPANSION} times its size, which is the limit "
            f"beyond {FREE_BYTES // 2**20} MiB. If you trust it, unpack it or save it as CSV."
        )


def check_memory(name: str, numbers: float) -> None:
    if lack := shortage(f"{name} is too large: it", numbers):
        raise ValueError(f"{lack}.")


def check_archive(name: str, archive: zipfile.ZipFile) -> None:
    """Python unpacks no more than a member declares, but only by these two methods."""
    for member in archive.infolist():
        is_bounded = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if not is_bounded or member.flag_bits & 1:
            raise ValueError(f"{name} is encrypted or unusually compressed. Unpack it.")


def read_all(name: str, stream: IO[bytes]) -> bytes:
    if isinstance(getattr(stream, "raw", None), io.FileIO):
        status = os.fstat(stream.fileno())
        if stat.S_ISREG(status.st_mode):  # Its size is known, which saves a copy.
            check_memory(name, status.st_size / 8 * _COPIES)
            return stream.read(status.st_size) + stream.read()
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        content.write(block)
        check_memory(name, content.tell() / 8 * _COPIES)
    return content.getvalue()


class _Unpacked(io.RawIOBase):
    """The content of an archive, which ends in an error if it grows past the limit."""

    def __init__(self, name: str, packed: IO[bytes], unpacked: Any) -> None:
        self._name = name
        self._packed = packed
        self._unpacked = unpacked
        self._count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._count += (count := self._unpacked.readinto(buffer))
        check_expansion(self._name, self._count, self._packed.tell())
        return count

    def close(self) -> None:
        self._unpacked.close()
        self._packed.close()
        super().close()


@dataclass(frozen=True)
class Source:
    """A file by its path, or the `content` of a stream, which can be read only once."""

    name: str
    content: bytes | None = None

    @classmethod
    def of(cls, path: str) -> "Source":
        if path == "-":
            return cls("standard input", read_all("Standard input", sys.stdin.buffer))
        # On some systems, opening /dev/stdin again does not rewind its file.
        if os.path.isdir(path) or (os.path.isfile(path) and not re.match("/dev/(std|fd/)", path)):
            return cls(path)
        with open(path, "rb") as stream:
            return cls(path, read_all(path, stream))

    def raw(self) -> IO[bytes]:
        if self.content is not None:
            return io.BytesIO(self.content)
        return Path(self.name).open("rb")

    def open(self) -> IO[bytes]:
        """The content, unpacked if it is gzip, bzip2, xz or a zip archive of one file."""
        head = (stream := self.raw()).read(10)
        stream.seek(0)
        unpacked: object
        if re.match(rb"BZh\d(1AY&SY|\x17rE8P)", head):
            unpacked = bz2.BZ2File(stream)
        elif head.startswith(b"\x1f\x8b"):
            unpacked = gzip.GzipFile(fileobj=stream)
        elif head.startswith(b"\xfd7zXZ"):
            unpacked = lzma.LZMAFile(stream)  # noqa: SIM115 (the reader closes it)
        elif head.startswith(ZIP):
            unpacked = self._only_member(zipfile.ZipFile(stream))
        else:
            return stream
        return io.BufferedReader(_Unpacked(self.name, stream, unpacked), 2**16)

    def _only_member(self, archive: zipfile.ZipFile) -> IO[bytes]:
        check_archive(self.name, archive)
        members = [
            each
            for each in archive.infolist()
            if not (each.is_dir() or re.search(r"(^|/)(__MACOSX/|\.DS_Store)", each.filename))
        ]
        if len(members) != 1:
            raise ValueError(
                f"{self.name} is a zip archive of {len(members)} files. Unpack it, or save the "
                "table as CSV or .xlsx."
            )
        check_expansion(self.name, members[0].file_size, members[0].compress_size)
        return archive.open(members[0])
