"""The second-order model of a loss under a norm, with the intercepts eliminated.

Its Hessian takes whichever of the layouts in `quadratics` is cheapest for the shape of the data.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from proxel import costs
from proxel.arrays import Array
from proxel.core.capabilities import offered
from proxel.margins.hessian import loss_hessian
from proxel.matrices import HasColumns, HasGram
from proxel.penalties.forms import Form
from proxel.solvers.structures.base import Curvature, LocalModel
from proxel.solvers.structures.model import Model, estimated_gap
from proxel.solvers.structures.quadratics import ByColumns, ByGram, ByRoot, Quadratic
from proxel.tolerances import TINY

_MOST_ROUNDS = 50
_MOST_SPARSE_GRAM = 600  # Beyond so many sparse columns, reading them beats their Gram matrix.
_MOST_FILLED = 1_000_000  # Entries of sparse columns that may be written out.
_FLAT = 1e-11  # A share of the intercepts' curvature that is rounding, as along a shift of classes.


class Eliminated(NamedTuple):
    """A Hessian in which the intercepts follow the other coefficients.

    Attributes
    ----------
    coupling
        By how much the intercepts fall as each coefficient rises.
    inverse
        Of the intercepts' own Hessian.
    """

    hessian: Quadratic
    coupling: Array
    inverse: Array


def _from_gram(gram: Array, intercepts: int, width: int) -> Eliminated:
    size = len(gram) - intercepts
    own = gram[size:, size:]
    mixed = gram[:size, size:]
    if intercepts == 1 or not np.isfinite(own).all():
        inverse = np.divide(1.0, own, out=np.zeros_like(own), where=own > 0)
    else:
        inverse = np.linalg.pinv(own, _FLAT, hermitian=True)
    coupling = mixed @ inverse
    return Eliminated(ByGram(width, gram[:size, :size] - coupling @ mixed.T), coupling, inverse)


def hessian_from_data(part: HasGram, row_weights: Array, width: int, is_copied: bool) -> Eliminated:
    total = row_weights.sum()
    means = np.zeros(part.d)
    inverse = np.zeros((1, 1))
    if part.constant:
        means = part.multiply_transposed_each(row_weights[None, :, None])[0, :-1, 0] / total
        inverse += 1 / (total * part.constant**2)
    coupling = means[:, None] / (part.constant or 1.0)
    if is_copied:
        root = np.empty((part.d, part.n))
        part.copy_columns(1, root)
        root -= means[:, None]
        root *= np.sqrt(row_weights)
        return Eliminated(ByRoot(width, root), coupling, inverse)
    stored = offered(part, HasColumns)
    means = (means + stored.pending) * np.sqrt(total)
    hessian = ByColumns(width, stored.columns, row_weights, means, part.entries / part.d)
    return Eliminated(hessian, coupling, inverse)


class Expansion(LocalModel):
    """`kind` is the class that lowers a quadratic plus `form`, or plus any multiple of it.

    In place of a `Curvature` it takes the Hessian of a problem that has no intercept.
    """

    def __init__(self, curvature: Curvature | Array, form: Form, kind: type[Model]) -> None:
        self._damping = 0.0
        if isinstance(curvature, Curvature):
            self._eliminated = self._eliminate(curvature)
            self.passes = 1.0
            # A norm's l2 term is one number, so one number stands for all that a sample has missed.
            if curvature.missed is not None:
                self._damping = float(curvature.missed.mean())
        else:
            no_coupling = np.zeros((len(curvature), 0))
            self._eliminated = Eliminated(ByGram(1, curvature), no_coupling, np.zeros((0, 0)))
        self._model = kind(self._eliminated.hessian, form)

    def _eliminate(self, curvature: Curvature) -> Eliminated:
        part = curvature.design
        samples = curvature.samples
        loss = samples.loss
        width = samples.width
        # The Gram matrix of a loss that is not quadratic is built again and again.
        is_wide = part.d > part.n * (1.0 if loss.is_quadratic else 0.5)
        is_copied = is_wide and (not part.is_sparse or part.n * part.d <= _MOST_FILLED)
        if width == 1 or loss.is_quadratic:
            most = _MOST_SPARSE_GRAM if part.is_sparse else costs.MOST_FACTORISED
            has_gram = part.d <= most and not is_copied
        else:
            has_gram = part.d * width <= costs.MOST_FACTORISED
        if not has_gram:  # Outputs with curvatures of their own share a bound on them.
            bounds = curvature.floored.max(axis=1) * (2.0 if loss.couples_classes else 1.0)
            return hessian_from_data(part, samples.weights * bounds, width, is_copied)
        if loss.is_quadratic and curvature.missed is None:
            return _from_gram(loss.smoothness * part.covariance, 1, width)
        self.price += part.gram_cost(width) / part.pass_cost(width)
        is_rough = width == 1 and part.gram_cost(1) > costs.NEGLIGIBLE and part.n > 10 * part.d
        gram = loss_hessian(
            part, samples, curvature.margins, curvature.slopes, curvature.floored, is_rough
        )
        return _from_gram(gram, width, 1)

    def _split(self, vector: Array) -> tuple[Array, Array]:
        """The penalised rows, and the intercepts'."""
        rows = vector.reshape(-1, self._eliminated.hessian.width)
        count = len(self._eliminated.coupling)
        return rows[:count], rows[count:]

    def minimiser(
        self, penalty: Any, x: Array, gradient: Array, loss: float, accuracy: float
    ) -> Array:
        _, coupling, inverse = self._eliminated
        w, intercepts = self._split(x)
        of_slopes, of_intercepts = self._split(gradient)
        model = self._model
        model.form = penalty
        model.sweeps = 0
        model.x = w.ravel()
        model.gradient = (of_slopes - coupling @ of_intercepts).ravel()
        if self._damping:
            model.form = replace(penalty, base=replace(penalty.base, l2=penalty.l2 + self._damping))
            model.gradient -= self._damping * model.x
        gap = estimated_gap(model.form, model.x, model.gradient, loss)
        goal = accuracy * gap
        for _ in range(_MOST_ROUNDS):
            before = model.x
            model.improve(min(goal / (gap + TINY), 0.5))
            gap = estimated_gap(model.form, model.x, model.gradient, loss)
            if not gap > goal or np.array_equal(model.x, before):
                break
        self.sweeps = model.sweeps
        moves = inverse @ of_intercepts + coupling.T @ (model.x.reshape(w.shape) - w)
        return np.append(model.x, intercepts - moves)
