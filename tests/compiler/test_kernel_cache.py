"""A damaged file in the kernel cache is compiled again, and never run."""

import numba
import pytest

from proxel.compiler.machine.private import enable_store


def triple(x):
    return 3 * x


def is_compiled(argument):
    """Whether a new dispatcher, like that of a new process, has to compile the function."""
    dispatcher = numba.njit(triple)
    enable_store(dispatcher, "triple.any")
    assert dispatcher(argument) == 3 * argument
    return bool(dispatcher.stats.cache_misses)


def flipped(content, place):
    changed = bytearray(content)
    changed[place] ^= 1
    return bytes(changed)


DAMAGES = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[:-1],
    "longer": lambda content: content + b"\0",
    "all zeros": lambda content: bytes(len(content)),
    "first byte": lambda content: flipped(content, 0),
    "machine code": lambda content: flipped(content, 300),
    "a module's name": lambda content: content.replace(b"numba.core", b"numba.cose", 1),
}


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """The only file of a cache that holds one kernel."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert is_compiled(2)
    (path,) = (path for path in tmp_path.rglob("*") if path.is_file())
    return path


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_is_replaced(stored, damage):
    assert not is_compiled(2)
    stored.write_bytes(DAMAGES[damage](stored.read_bytes()))
    assert is_compiled(2)
    assert not is_compiled(2)


def test_the_intact_file_of_another_kernel_is_not_run(stored):
    assert is_compiled(0.5)
    (other,) = set(stored.parent.iterdir()) - {stored}
    other.write_bytes(stored.read_bytes())
    assert is_compiled(0.5)


def test_a_file_that_cannot_be_read_or_replaced_is_passed_over(stored):
    stored.unlink()
    stored.mkdir()
    assert is_compiled(2)
