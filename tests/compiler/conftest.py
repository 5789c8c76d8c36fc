import pytest

from proxel.compiler import choice


@pytest.fixture
def start_anew(monkeypatch):
    """A function that makes the kernels choose as in a new process, under a `PROXEL_COMPILE`."""

    def start(mode):
        monkeypatch.setenv("PROXEL_COMPILE", mode)
        monkeypatch.setattr(choice, "_process", choice._Process())
        return choice._process

    return start
