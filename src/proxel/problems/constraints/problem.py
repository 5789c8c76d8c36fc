"""A user's function with general constraints, as `minimize` receives it."""

from collections.abc import Callable

import numpy as np

from proxel.problems.constraints.objective import ConstrainedObjective
from proxel.problems.constraints.reading import Setting, read_constraints
from proxel.problems.function import FunctionProblem


class ConstrainedProblem(FunctionProblem):
    def __init__(
        self,
        fun: Callable[..., object],
        x0: object,
        args: object,
        jac: object,
        penalty: object,
        bounds: object,
        constraints: list[object],
    ) -> None:
        super().__init__(fun, x0, args, jac, penalty, bounds)
        if self.is_nested:
            raise ValueError("constraints cannot be combined with Nested: put them in its prox.")
        ends = self._penalty.ends()
        setting = Setting(self._layout, np.clip(self._layout.start, *ends), ends, jac)
        self._constraints = read_constraints(constraints, setting)

    def objective(self, x0: object, *, by_rows: bool) -> ConstrainedObjective:
        start = self._layout.first(x0)
        return ConstrainedObjective(
            self._oracle, self._penalty, self._layout, start, self._constraints
        )
