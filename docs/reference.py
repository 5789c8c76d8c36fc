"""Writes `reference.md` from the docstrings of the public names."""

import inspect
import re
import textwrap
from pathlib import Path

import proxel

_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n((?:    .*\n?)+)", re.MULTILINE)


def call(name, target):
    """The signature without its annotations, which differ between versions of Python."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(target).parameters.values()
    ]
    text = name + str(inspect.Signature([each for each in parameters if each.name != "self"]))
    return "\n".join(textwrap.wrap(text, 100, subsequent_indent="    ", break_on_hyphens=False))


def as_list(section):
    items = re.split(r"\n(?=    \S)", section[2].rstrip())
    lines = (re.sub(r"^([\w, ]+):", r"`\1`:", " ".join(item.split())) for item in items)
    if section[1] == "Returns":
        return f"Returns: {' '.join(section[2].split())}\n"
    return f"{section[1]}:\n\n" + "".join(f"- {line}\n" for line in lines)


def methods(kind):
    """Those that Proxel itself documents, of an estimator."""
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        if (
            hasattr(kind, "fit")
            and name[0] != "_"
            and method.__module__.startswith("proxel")
            and method.__doc__
        ):
            summary = " ".join(method.__doc__.split())
            yield f"- `{' '.join(call(name, method).split())}`: {summary}\n"


def entry(name, target):
    text = _SECTION.sub(as_list, inspect.cleandoc(target.__doc__) + "\n")
    listed = "".join(methods(target))
    return f"### {name}\n\n```\n{call(name, target)}\n```\n\n{text}\n{listed}".rstrip()


def page():
    parts = ["# API reference", "`make reference` writes this page from the docstrings."]
    for module in proxel, proxel.losses, proxel.penalties, proxel.solvers:
        named = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
        parts += [f"## {module.__name__}"]
        parts += [entry(name, target) for name, target in named.items() if callable(target)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), "utf-8")
