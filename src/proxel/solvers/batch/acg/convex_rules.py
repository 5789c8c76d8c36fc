"""The three classical rules, and the nonconvex method built on the last of them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

from proxel.checks import check_choice
from proxel.core.capabilities import Capability
from proxel.core.problem import Point
from proxel.solvers.batch.acg.frame import FrameSolver, State, Step, following

_RULES = {"fista": Step.by_fista, "at": Step.by_at, "llm": Step.by_llm}


@dataclass(frozen=True, kw_only=True)
class ACG(FrameSolver):
    """The accelerated composite gradient method for convex problems, without restarts.

    Args:
        rule: `"fista"`, Auslender and Teboulle's `"at"`, or Lan, Lu and Monteiro's `"llm"`.
        M: The Lipschitz constant of the gradient. Without it, backtracking.
    """

    rule: Literal["fista", "at", "llm"] = "fista"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("rule", self.rule, _RULES)

    @property
    def name(self) -> str:
        return f"acg-{self.rule}"

    needs = Capability.SUM, Capability.GRADIENT, Capability.CONVEXITY

    def run(self, state: State, M: float) -> Iterator[Point]:
        while True:
            step, state, M = self.advance(following(_RULES[self.rule], state), M)
            yield step.descent  # The AT rule's y is no proximal point, so it has no certificate.


@dataclass(frozen=True, kw_only=True)
class AG(FrameSolver):
    """Ghadimi and Lan's accelerated gradient method, with Liang and Monteiro's step `0.99 / M`.

    Args:
        M: The Lipschitz constant of the gradient. Without it, backtracking.
    """

    name = "ag"

    def run(self, state: State, M: float) -> Iterator[Point]:
        for k in itertools.count(1):
            _, state, M = self.advance(partial(_ag_step, state, k), M)
            yield state.y


def _ag_step(state: State, k: int, M: float) -> tuple[Step, State]:
    half = 0.99 / M / 2
    step = Step(State(half * k * (k - 1) / 2, state.x, state.y), M / 0.99, weight=half * k)
    return step, step.by_llm()
