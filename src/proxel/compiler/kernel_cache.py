"""Numba's disk cache, made safe for kernels that span files, concurrent processes and damage."""

import contextlib
import functools
import hashlib
import os
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

# Numba types whose name carries this mark come from a user's class, which the digest cannot see.
FOREIGN = "_foreign"
_CONSTANTS = {"losses", "penalties", "tolerances.py"}  # Compiled too, without an import that tells.
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@functools.cache
def _sources_digest() -> str:
    """Changes with any file that may end up inside a kernel, and with the compiler's settings."""
    sources = (
        (path.parts, path.read_bytes()) for path in sorted(Path(__file__).parents[1].rglob("*.py"))
    )
    compiled = [
        text
        for parts, text in sources
        if b"proxel.compiler" in text or b"numba" in text or _CONSTANTS.intersection(parts[-2:])
    ]
    settings = f"{numba.__version__} {numba.config.BOUNDSCHECK}"
    return _digest(b"".join([*compiled, settings.encode()]))


def _checksum(path: Path, content: bytes) -> bytes:
    """It covers the file's name, so that another kernel's intact file does not pass."""
    return hashlib.sha256(path.name.encode() + content).digest()


class _FilePerSignature:
    """Numba's own store shares an index file, in which two writers can cross their entries.

    Here there is no index. Each file starts with a checksum, since damaged machine code would load
    and then crash or compute wrong numbers. A file that fails it counts as missing.
    """

    def __init__(self, folder: str, name: str) -> None:
        self._folder, self._name = Path(folder), name

    def _path(self, key: object) -> Path:
        signature = _digest(repr(key).encode())
        return self._folder / f"{self._name}.{_sources_digest()}.{signature}.nbc"

    def load(self, key: object) -> object:
        path = self._path(key)
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        content = stored[_CHECKSUM_BYTES:]
        if stored[:_CHECKSUM_BYTES] != _checksum(path, content):
            return None
        return pickle.loads(content)

    def save(self, key: object, data: object) -> None:
        if FOREIGN in repr(key):
            return
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            if _sources_digest() not in path.name:
                path.unlink(missing_ok=True)
        path = self._path(key)
        content = serialize.dumps(data)
        partial = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            partial.write_bytes(_checksum(path, content) + content)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)


class _KernelCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        name = f"{function.__module__}.{function.__name__}"
        self._cache_file = _FilePerSignature(self.cache_path, name)

    def save_overload(self, signature: object, data: object) -> None:
        with contextlib.suppress(OSError):  # A full disk must not fail a fit.
            super().save_overload(signature, data)


def enable_cache(dispatcher: Any) -> None:
    """Cache a kernel on disk, or leave it uncached if no folder is writable."""
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _KernelCache(dispatcher.py_func)
