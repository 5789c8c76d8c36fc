"""Compiled kernels on disk, safe from concurrent processes and from damage.

Numba's own store shares an index file, in which two writers can cross their entries. Here each
signature has a file, and there is no index. A file starts with a checksum, since damaged machine
code would load and then crash or compute wrong numbers. One that fails it counts as missing.
"""

import contextlib
import functools
import hashlib
import os
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path

_PACKAGE = Path(os.path.abspath(__file__)).parents[1]
_CONSTANTS = {"losses", "penalties", "tolerances.py"}  # Compiled too, without an import that tells.
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@functools.cache
def _sources_digest() -> str:
    """Changes with any file that may end up inside a kernel."""
    compiled = []
    for folder, inner, names in os.walk(_PACKAGE):  # This takes half the time of `rglob`.
        inner[:] = sorted(set(inner) - {"__pycache__"})
        for name in sorted(each for each in names if each.endswith(".py")):
            with open(os.path.join(folder, name), "rb", buffering=0) as file:
                text = file.read()
            is_constant = name in _CONSTANTS or os.path.basename(folder) in _CONSTANTS
            if is_constant or b"proxel.compiler" in text or b"numba" in text:
                compiled.append(text)
    return _digest(b"".join(compiled))


def folders() -> list[Path]:
    """Where kernels may be. Installations that share a place have a folder each."""
    own = f"proxel-{_digest(os.fsencode(_PACKAGE))}"
    if wanted := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(os.path.abspath(wanted), own)]
    of_user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return [_PACKAGE / "__pycache__", Path(of_user or os.path.expanduser("~/.cache"), "numba", own)]


def writable_folder() -> Path | None:
    for folder in folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _files(folder: Path, prefix: str) -> list[str]:
    try:
        return [name for name in os.listdir(folder) if name.startswith(prefix)]
    except OSError:
        return []


def name_of(function: Callable[..., object], classes: object) -> str:
    return f"{function.__module__}.{function.__name__}.{_digest(repr(classes).encode())}"


def has(name: str) -> bool:
    """Whether there is a file for some signature. It reads no sources if there is none at all."""
    found = (file for folder in folders() for file in _files(folder, f"{name}."))
    return any(_sources_digest() in file for file in found)


def _file_name(name: str, signature: str) -> str:
    return f"{name}.{_sources_digest()}.{_digest(signature.encode())}.nbc"


def _checksum(file_name: str, content: bytes) -> bytes:
    """It covers the file's name, so that another kernel's intact file does not pass."""
    return hashlib.sha256(file_name.encode() + content).digest()


def load(name: str, signature: str) -> bytes | None:
    file_name = _file_name(name, signature)
    for folder in folders():
        with contextlib.suppress(OSError):
            stored = (folder / file_name).read_bytes()
            content = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == _checksum(file_name, content):
                return content
    return None


def save(name: str, signature: str, content: bytes) -> None:
    """It does nothing if no folder is writable or the disk is full, which must not fail a fit."""
    folder = writable_folder()
    if folder is None:
        return
    file_name = _file_name(name, signature)
    partial = folder / f"{uuid.uuid4().hex}.tmp"
    with contextlib.suppress(OSError):
        for old in _files(folder, name.rpartition(".")[0] + "."):
            if old.endswith(".nbc") and _sources_digest() not in old:
                (folder / old).unlink(missing_ok=True)
        try:
            partial.write_bytes(_checksum(file_name, content) + content)
            os.replace(partial, folder / file_name)
        finally:
            partial.unlink(missing_ok=True)
