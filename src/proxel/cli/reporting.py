"""What a command tells its user: messages, JSON and the exit code."""

import contextlib
import importlib
import json
import math
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from types import SimpleNamespace

import click

SUCCESS = 0
BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130


def say(text: str, *, is_aside: bool = False) -> None:
    """Print a line. Control characters from a file must not steer the terminal."""
    stream = sys.stderr if is_aside else sys.stdout
    shown = "".join(
        each if each.isprintable() or each == "\n" else repr(each)[1:-1] for each in text
    )
    encoding = stream.encoding or "utf-8"
    click.echo(shown.encode(encoding, "backslashreplace").decode(encoding), err=is_aside)


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(outcome: Mapping[str, object]) -> None:
    click.echo(json.dumps(_finite(outcome), allow_nan=False))


@contextlib.contextmanager
def _errors_as_json(is_wanted: bool) -> Iterator[None]:
    try:
        yield
    except (click.exceptions.Exit, BrokenPipeError):
        raise
    except Exception as error:
        if is_wanted:
            message = (
                error.format_message() if isinstance(error, click.ClickException) else repr(error)
            )
            print_json({"success": False, "error": message})
        raise


class Commands(click.Group):
    """With `--json` among the arguments, even an error that precedes the command prints JSON."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["as_json"] = "--json" in args and not ctx.resilient_parsing
        with _errors_as_json(ctx.meta["as_json"]):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> object:
        with _errors_as_json(ctx.meta["as_json"]):
            return super().invoke(ctx)


def check_output(path: str | None, *inputs: str) -> None:
    """Refuse, before any work, a path that cannot be written or that would destroy an input."""
    if path is None:
        return
    if os.path.isdir(path) or not path:
        raise ValueError(f"{path!r} is a folder; name a file.")
    if not os.path.exists(path):
        folder = os.path.dirname(os.path.abspath(path))
        if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
            raise ValueError(f"Cannot write {path}: its folder does not exist or is read-only.")
    elif any(os.path.isfile(each) and os.path.samefile(path, each) for each in inputs):
        raise ValueError(f"{path} is an input of this command. Write to another file.")


def run_command(name: str, flags: Mapping[str, object]) -> None:
    if threading.current_thread() is threading.main_thread():  # So that a partial file is removed.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(
                f"Warning: {message}", is_aside=True
            )
            code = importlib.import_module(f"proxel.cli.commands.{name}").run(
                SimpleNamespace(**flags)
            )
    except BrokenPipeError:  # Click ends quietly.
        raise
    except KeyboardInterrupt:
        code = _fail("Interrupted.", INTERRUPTED, flags)
    except MemoryError:
        code = _fail("The data or the model does not fit in memory.", BAD_INPUT, flags)
    except OSError as error:
        code = _fail(
            f"{error.filename}: {error.strerror}." if error.filename else str(error),
            BAD_INPUT,
            flags,
        )
    except (ValueError, ImportError) as error:
        code = _fail(str(error), BAD_INPUT, flags)
    sys.exit(code)


def _fail(message: str, code: int, flags: Mapping[str, object]) -> int:
    say(f"Error: {message}", is_aside=True)
    if flags["as_json"]:
        print_json({"success": False, "error": message})
    return code
