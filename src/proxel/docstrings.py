"""Docstrings composed from parameters that are described once."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T", bound=Callable[..., object])

_SECTION = r"(?ms)^(?:{})\n-+\n(.*?)(?=\n\n[\w ]+\n-+\n|\Z)"
_PARAMETERS = re.compile(_SECTION.format("Parameters"))
_DESCRIPTIONS = re.compile(_SECTION.format("Parameters|Attributes|Returns"))
_BARE_NAME = re.compile(r"^(\w+_|self)$", re.MULTILINE)

SOLVE_OPTIONS = """
    solver : str or Solver, default="auto"
        A name such as ``"qning-miso"``, or an object from ``proxel.solvers``. ``"auto"`` chooses
        from the shape of the problem.
    tol : float, default=1e-6
        What the certificate must meet. For a convex model with a penalty it bounds the duality gap
        divided by the objective. Otherwise it bounds a residual, which is zero at a stationary
        point.
    max_iter : int, optional
        The most iterations. By default there are more than an ordinary problem needs.
    max_time : float, optional
        The most seconds. The time is checked between iterations, and between parts of a long one.
    callback : callable, optional
        Called after each iteration with a copy of the current solution. If its one parameter is
        named ``intermediate_result``, it gets an object with ``x`` and the fields of a ``Record``.
        It stops the solve by returning True or raising ``StopIteration``.
    verbose : bool or int, default=False
        Whether to show a progress bar on standard error.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        The source of random choices. None is a fixed seed, so that runs repeat.
    n_jobs : int, optional
        The most threads to use. None allows every core that threadpoolctl's limits leave.
"""


def _entries(text: str) -> dict[str, str]:
    """Each entry of a NumPy-style list of parameters, by its name."""
    entries = re.split(r"\n(?=\S)", textwrap.dedent(text).strip())
    return {entry.split()[0].lstrip("*"): entry.rstrip() for entry in entries if entry}


def documented(*glossaries: str) -> Callable[[T], T]:
    """Complete the Parameters of a function or class from `glossaries`, in the signature's order.

    Its own entries come before those of the glossaries, and later glossaries before earlier ones.
    Without entries of its own, it gets the section after its opening paragraphs. A line that
    holds only `self`, or the name of a fitted attribute, is completed too.
    """

    def complete(target: T) -> T:
        text = inspect.cleandoc(target.__doc__ or "")
        own = _PARAMETERS.search(text)
        sources = *glossaries, own[1] if own else ""
        known = {name: entry for each in sources for name, entry in _entries(each).items()}
        names = (name for name in inspect.signature(target).parameters if name != "self")
        listed = [known[name] for name in names if name in known]
        section = "\n".join(["Parameters", "----------", *listed])
        if own:
            text = text[: own.start()] + section + text[own.end() :]
        elif listed:
            opening, *sections = re.split(r"\n\n(?=[\w ]+\n-+\n)", text)
            text = "\n\n".join([opening, section, *sections])
        target.__doc__ = _BARE_NAME.sub(lambda name: known.get(name[0], name[0]), text)
        return target

    return complete


def inherit_descriptions(kind: type, *glossaries: str) -> None:
    """Complete the docstrings of one of Proxel's classes, and of its methods, from its bases'.

    What a base says of a parameter or attribute comes before `glossaries`, and the nearest base
    comes first. A class that is not exported keeps its docstring, as a glossary for its subclasses.
    """
    texts = (inspect.cleandoc(base.__doc__ or "") for base in kind.__mro__[::-1])
    entries = (_entries(part) for text in texts for part in _DESCRIPTIONS.findall(text))
    described = (entry for each in entries for entry in each.values() if " : " in entry)
    complete = documented(*glossaries, "\n".join(described))
    if kind.__module__ == "proxel":
        complete(kind)
    for name, member in vars(kind).items():
        if inspect.isfunction(member) and name[0] != "_" and member.__module__.startswith("proxel"):
            complete(member)
