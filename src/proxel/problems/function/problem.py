"""A user's function as `minimize` receives it."""

from collections.abc import Callable
from typing import Any

from proxel.core.capabilities import Capability
from proxel.core.problem import Problem
from proxel.penalties import Nested
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.gauged import GaugedObjective
from proxel.problems.function.nested import NestedObjective
from proxel.problems.function.objective import FunctionObjective
from proxel.problems.function.oracle import Oracle, layout_for


class FunctionProblem(Problem):
    def __init__(
        self,
        fun: Callable[..., object],
        x0: object,
        args: object,
        jac: object,
        penalty: object,
        bounds: object,
    ) -> None:
        self._layout = layout_for(fun, x0, args)
        self._oracle = Oracle(fun, args, jac, self._layout)
        self.is_nested = isinstance(penalty, Nested)
        self.offers -= {Capability.SUM} if self.is_nested else set()
        if self.is_nested and bounds is not None:
            raise ValueError("bounds cannot be combined with Nested: put them in its prox.")
        self._penalty: Any = (
            penalty if self.is_nested else BlockPenalty(penalty, bounds, self._layout)
        )
        self.is_prox_costly = isinstance(self._penalty, BlockPenalty) and self._penalty.is_inexact

    def objective(self, x0: object, *, by_rows: bool) -> FunctionObjective:
        kind = NestedObjective if self.is_nested else GaugedObjective
        return kind(self._oracle, self._penalty, self._layout, self._layout.first(x0))
