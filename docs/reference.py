"""Writes `reference.md` from the NumPy-style docstrings of the public names."""

import enum
import inspect
import itertools
import re
import textwrap
from pathlib import Path

import proxel
from proxel.docstrings import SOLVE_OPTIONS

_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_LISTS = {"Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns", "See Also"}


def call(name, target):
    """The signature without its annotations, which differ between versions of Python."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(target).parameters.values()
    ]
    text = name + str(inspect.Signature([each for each in parameters if each.name != "self"]))
    return "\n".join(textwrap.wrap(text, 100, subsequent_indent="    ", break_on_hyphens=False))


def items(section):
    """The name, type and description of each entry of a list. The last two may be empty."""
    for item in re.split(r"\n(?=\S)", textwrap.dedent(section).strip()):
        head, _, description = item.partition("\n")
        name, _, kind = head.partition(" : ")
        yield name, kind, " ".join(description.split())


def bullet(name, kind, description):
    return f"- `{name}`" + f" ({kind})" * bool(kind) + f": {description}" * bool(description)


def as_list(title, section):
    listed = list(items(section))
    if title == "See Also":  # The description stands where other lists have the type.
        listed = [(name, "", f"{start} {rest}".strip()) for name, start, rest in listed]
    shared = [item for item in items(SOLVE_OPTIONS) if item in listed]
    lines = [bullet(*item) for item in listed if item not in shared]
    if shared:
        names = ", ".join(f"`{name}`" for name, _, _ in shared)
        lines.append(f"- {names}: See the [shared options](#shared-options).")
    return "\n".join(lines)


def prose(text):
    """Doctests are fenced, and reStructuredText's literals and citations become Markdown's."""
    blocks = []
    paragraphs = text.strip().split("\n\n")
    for is_code, run in itertools.groupby(paragraphs, lambda each: each.startswith(">>>")):
        block = "\n\n".join(run)
        plain = re.sub(r"^\.\. \[\w+\] ", "- ", block, flags=re.MULTILINE).replace("``", "`")
        blocks.append(f"```pycon\n{block}\n```" if is_code else re.sub(r" \[\w+\]_", "", plain))
    return "\n\n".join(blocks)


def methods(kind):
    """The opening paragraph of each method of an estimator that Proxel itself documents."""
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        if (
            hasattr(kind, "fit")
            and name[0] != "_"
            and method.__module__.startswith("proxel")
            and method.__doc__
        ):
            summary = inspect.cleandoc(method.__doc__).partition("\n\n")[0]
            yield bullet(" ".join(call(name, method).split()), "", " ".join(summary.split()))


def entry(name, target):
    opening, *rest = _HEADING.split(inspect.cleandoc(target.__doc__))
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    if listed := "\n".join(methods(target)):
        sections["Methods"] = listed
    parts = [f"### {name}"]
    if not isinstance(target, enum.EnumType):  # Its signature differs between versions of Python.
        parts.append(f"```\n{call(name, target)}\n```")
    parts.append(prose(opening))
    for title, section in sections.items():
        parts += [f"**{title}**", prose(as_list(title, section) if title in _LISTS else section)]
    return "\n\n".join(parts)


def page():
    parts = [
        "# API reference",
        "`make reference` writes this page from the docstrings.",
        "## Shared options",
        "These parameters mean the same in every function and estimator that links here.",
        prose("\n".join(bullet(*item) for item in items(SOLVE_OPTIONS))),
    ]
    for module in proxel, proxel.losses, proxel.penalties, proxel.solvers:
        named = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
        parts += [f"## {module.__name__}"]
        parts += [entry(name, target) for name, target in named.items() if callable(target)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), "utf-8")
