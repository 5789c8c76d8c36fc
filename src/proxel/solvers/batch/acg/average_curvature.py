"""AC-ACG."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from proxel.arrays import norm
from proxel.checks import check_choice, check_number
from proxel.core.problem import Point
from proxel.solvers.batch.acg.frame import FrameSolver, State, Step
from proxel.solvers.line_search.backtracking import curvature, raised

_GAMMAS = {"ac": 1e-6, "act": 0.01, "theory": 0.5}


@dataclass(frozen=True, kw_only=True)
class ACACG(FrameSolver):
    """Liang and Monteiro's method, whose step follows the average curvature seen so far.

    `Result.details` holds `max_curvature`, `mean_curvature` and `good_share`. A run that leaves
    the domain of `f`, or rises far above its start, begins again from its best point.

    Args:
        rule: `"ac"` observes the curvature (40). `"act"` observes (12), and `"theory"` also sets
            `alpha` by (8), as Theorem 2.1 requires.
        M: The Lipschitz constant of the gradient. Without it, the curvature at the start stands
            for `M_0`, or for `M` under the theoretical rule, where larger ones replace it.
        alpha: The assumed curvature is the average divided by this. By default 0.5.
        gamma: It is at least `gamma * M`. By default 1e-6, 0.01 and 0.5 for the three rules.
    """

    rule: Literal["ac", "act", "theory"] = "ac"
    alpha: float | None = None
    gamma: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("rule", self.rule, _GAMMAS)
        for name in ("alpha", "gamma"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), positive=True, at_most=1)
        if self.rule == "theory" and self.alpha is not None:
            raise ValueError("The theoretical rule sets alpha from gamma; leave alpha out.")

    @property
    def name(self) -> str:
        return {"ac": "ac-acg", "act": "act", "theory": "ac-acg-theory"}[self.rule]

    def run(self, state: State, M: float) -> Iterator[Point]:
        gamma, is_theory = self.gamma or _GAMMAS[self.rule], self.rule == "theory"
        alpha = 0.9 / 8 / (1 + 1 / (0.9 * gamma)) if is_theory else self.alpha or 0.5  # (8)
        assumed = (0.01 if self.rule == "ac" else gamma) * M if self.M or is_theory else M
        seen, best, ceiling = _Curvatures(), state.y, state.y.fun + abs(state.y.fun)
        while True:
            step = Step(state, assumed)
            observed = self._observe(step)
            if not (math.isfinite(observed) and (step.origin.value <= ceiling or state.y is best)):
                state, assumed = State.at(best), raised(assumed, observed)
                seen.restart(alpha * assumed)
                continue
            is_good = observed <= 0.9 * assumed
            seen.add(observed, is_good)
            state.y.objective.details = seen.summary()
            yield step.descent
            best = step.descent if step.descent.fun < best.fun else best
            state = step.by_llm() if is_good else step.by_at()  # (15)
            M = max(M, observed) if is_theory else M
            assumed = max(seen.recent_mean / alpha, gamma * M)  # (14)

    def _observe(self, step: Step) -> float:
        origin, trial = step.origin, step.descent
        observed = max(curvature(origin, trial), 0.0) if trial.is_finite else math.inf
        if self.rule == "ac" or not 0 < norm(trial.x - origin.x) < math.inf:
            return observed
        return max(observed, norm(trial.gradient - origin.gradient) / norm(trial.x - origin.x))


class _Curvatures:
    """Statistics of the whole run, and the average since its last restart."""

    def __init__(self) -> None:
        self._count = self._good = self._recent_count = 0
        self._sum = self._largest = self.recent_mean = 0.0

    def add(self, observed: float, is_good: bool) -> None:
        self._count, self._good = self._count + 1, self._good + is_good
        self._sum, self._largest = self._sum + observed, max(self._largest, observed)
        self._recent_count += 1
        self.recent_mean += (observed - self.recent_mean) / self._recent_count

    def restart(self, mean: float) -> None:
        self._recent_count, self.recent_mean = 1, mean

    def summary(self) -> dict[str, float]:
        return {
            "max_curvature": self._largest,
            "mean_curvature": self._sum / self._count,
            "good_share": self._good / self._count,
        }
