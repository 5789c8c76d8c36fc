"""A quadratic plus a norm, lowered in rounds."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from proxel import costs
from proxel.arrays import Array
from proxel.penalties.forms import Form
from proxel.solvers.structures.quadratics import Quadratic
from proxel.tolerances import noise

F = TypeVar("F", bound=Form)


def factorisation_cost(side: int) -> float:
    """Roughly the nanoseconds to set up, factorise and solve with a dense matrix."""
    return side**2 * (8 + side / 60) if side <= costs.MOST_FACTORISED else float("inf")


def estimated_gap(
    form: Form,
    x: Array,
    gradient: Array,
    loss: float,
    has_conjugate: bool = True,
    shift: float = 0.0,
) -> float:
    """The gap that a certificate will find, if the unpenalised coefficients are optimal.

    `gradient` may have been made too large on purpose, by a vector whose product with `x` is
    `shift`. Where the slopes must be scaled, that is to count only towards the scale.
    """
    below, above = form.open_ends()
    if np.any(below | above):
        gradient = np.where(np.where(gradient > 0, below, above), 0.0, gradient)
    aligned = float(gradient @ x)
    power = 2 if has_conjugate else 1  # As in `nets.cost_of_scaling`.
    return form.value(x) + min(
        cost + share * (aligned - shift if share < 1 else aligned) + (1 - share) ** power * loss
        for share, cost in form.scalings(-gradient)
    )


class Model(ABC, Generic[F]):
    """What it learns of the Hessian serves every multiple of the penalty, and every start.

    Attributes
    ----------
    x, gradient
        The point, and the quadratic's gradient there. Neither array is changed in place.
    sweeps
        How many have fallen short of their goal, since a caller last set this to zero.
    """

    x: Array
    gradient: Array
    sweeps = 0

    def __init__(self, hessian: Quadratic, form: F) -> None:
        self.hessian = hessian
        self.form = form

    @abstractmethod
    def improve(self, reduction: float) -> None:
        """One round, towards a gap of `reduction` times the present one."""

    def move_to(self, x: Array) -> None:
        self.gradient = self.gradient + self.hessian.product_with(x - self.x)
        self.x = x

    def try_move(self, x: Array) -> bool:
        """Move, unless the model would rise."""
        step = x - self.x
        before = self.form.value(self.x)
        change = self.hessian.product_with(step)
        rise = float(step @ (self.gradient + change / 2)) + self.form.value(x) - before
        if not rise <= noise(before):
            return False
        self.x = x
        self.gradient = self.gradient + change
        return True
