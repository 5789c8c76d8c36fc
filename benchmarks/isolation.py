"""Each contender runs in a process of its own, which is ended when a fit takes too long."""

import multiprocessing
import os
import signal
import tempfile
import warnings
from contextlib import suppress

_PREPARATION = 300  # Seconds for loading data and compiling.
_PINNED = "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"  # They slow the peers' BLAS.


def _serve(fits, arguments, folder, pipe):
    os.setpgid(0, 0)  # So that a peer's own processes end with this one.
    tempfile.tempdir = folder
    warnings.simplefilter("ignore")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    for outcome in fits(*arguments):
        pipe.send(outcome)


def collect(fits, arguments, patience):
    """What the generator `fits` yields after a first None, each within `patience` seconds."""
    for name in _PINNED:
        os.environ.pop(name, None)
    context, outcomes = multiprocessing.get_context("spawn"), []
    ours, theirs = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        process = context.Process(target=_serve, args=(fits, arguments, folder, theirs))
        process.start()
        theirs.close()
        try:
            with suppress(EOFError):
                while ours.poll(patience if outcomes else _PREPARATION):
                    outcomes.append(ours.recv())
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.join()
    return outcomes[1:]
