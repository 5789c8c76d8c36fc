"""A function to minimise, with its start and its penalty."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import proxel


@dataclass
class Task:
    """`both(x)` returns the value and the gradient. `L` and `m` bound the curvature, if known."""

    both: Callable
    x0: Any
    penalty: Any = None
    L: float | None = None
    m: float | None = None

    def minimize(self, solver="auto", *, joint=True, **options):
        """With `joint=False`, `njev` counts only the gradients that the solver asks for."""
        fun, jac = (
            (self.both, True) if joint else (lambda x: self.both(x)[0], lambda x: self.both(x)[1])
        )
        return proxel.minimize(
            fun, self.x0, jac=jac, penalty=self.penalty, solver=solver, **options
        )

    @property
    def first_gradient(self):
        gradient = self.both(self.x0)[1]
        blocks = gradient if isinstance(gradient, tuple) else [gradient]
        return float(np.sqrt(sum(np.sum(block**2) for block in blocks)))
