"""The basis in which a linear model is solved, where that is not the user's columns.

Unpenalised columns can be replaced by any others of the same span without changing the model. If
some nearly coincide, as the start and the end of an event do, each of those is replaced by its
leftover (see `dependence`), computed in twice the precision. Solvers and certificates then work on
a well-conditioned matrix, and only the coefficients that are returned suffer from rounding.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import offered
from proxel.margins.dependence import Dependence, is_centred
from proxel.margins.row_source import RowBlock, RowSource, add_each
from proxel.margins.samples import Samples
from proxel.matrices import Design, HasRows
from proxel.matrices.precise import precise_dot

# A combination whose terms exceed it by more than this loses too many digits in a plain product.
_MOST_CANCELLATION = 1e5
_NOISE = 1e-8  # A smaller part of a null combination is taken for rounding.


class Basis:
    """The user's own columns. Solutions are matrices whose last row is the intercept."""

    is_changed = False

    def applied(self, design: HasRows, samples: Samples | None = None) -> HasRows:
        """Some rows in this basis. A loss that ignores a part of them needs its `samples`."""
        return design

    def statistics_of(self, design: Design) -> Design:
        """The same for a design that has no rows."""
        return design

    def outward(self, solution: Array) -> Array:
        """The same model on the user's columns."""
        return solution

    def inward(self, solution: Array) -> Array:
        """The inverse of `outward`."""
        return solution

    def outward_gradient(self, gradient: Array) -> Array:
        """A gradient with respect to the user's coefficients and intercept."""
        return gradient


@dataclass(frozen=True, eq=False)
class LeftoverBasis(Basis):
    """Weak columns are replaced by their leftovers, and dependent ones by zeros.

    Attributes
    ----------
    design
        The statistics of the user's columns.
    means, variances
        Of the leftovers of the centred columns. Only rounding keeps the means from being zero.
    """

    design: Design
    dependence: Dependence
    means: Array
    variances: Array
    is_changed = True

    @classmethod
    def of(cls, source: RowSource, dependence: Dependence) -> Self:
        zeros = np.zeros(len(dependence.weak))
        draft = cls(source.design.statistics(), dependence, zeros, zeros)
        if not len(dependence.weak):
            return draft
        means, squares = source.gather(_leftover_moments, draft, join=add_each)
        if not is_centred(source.design):
            means = zeros
        return replace(draft, means=means, variances=squares - means**2)

    @property
    def replaced(self) -> Array:
        return np.append(self.dependence.weak, self.dependence.dependent)

    @property
    def replaced_variances(self) -> Array:
        return np.append(self.variances, np.zeros(len(self.dependence.dependent)))

    def leftovers(self, design: HasRows, samples: Samples | None) -> Array:
        """The new weak columns on some rows."""
        combinations = self.dependence.weak_combinations
        values = np.zeros((design.n, combinations.shape[1]))
        deviations = np.sqrt(self.design.variances)
        terms = deviations @ np.abs(combinations)
        is_delicate = terms > _MOST_CANCELLATION * deviations[self.dependence.weak]
        if is_delicate.any():
            delicate = combinations[:, is_delicate]
            centres = precise_dot(self.design.offsets, delicate)
            values[:, is_delicate] = design.precise_product(delicate, -centres)
        if not is_delicate.all():
            plain = combinations[:, ~is_delicate]
            values[:, ~is_delicate] = design.multiply(np.vstack([plain, np.zeros(plain.shape[1])]))
        if samples:
            values = samples.visible_part(values)
        return values - self.means

    def applied(self, design: HasRows, samples: Samples | None = None) -> HasRows:
        zeros = np.zeros((design.n, len(self.dependence.dependent)))
        values = np.hstack([self.leftovers(design, samples), zeros])
        # A row without weight need not share the dependence, and its leftover could overflow.
        values[design.weights == 0] = 0.0
        return design.with_columns(self.replaced, values, self.replaced_variances)

    def statistics_of(self, design: Design) -> Design:
        other = design.statistics()
        other.offers = design.offers
        other.offsets[self.replaced] = 0.0
        other.variances[self.replaced] = self.replaced_variances
        return other

    def outward(self, solution: Array) -> Array:
        dependence = self.dependence
        of_leftovers = solution[dependence.weak]
        kept = solution[:-1].copy()
        kept[self.replaced] = 0.0
        coefficients = self._shortest(kept + dependence.weak_combinations @ of_leftovers)
        # The intercept makes up for the means under the coefficients as they have been rounded.
        at_centre = solution[-1] + self.design.offsets @ kept - self.means @ of_leftovers
        return np.vstack([coefficients, at_centre - precise_dot(self.design.offsets, coefficients)])

    def _shortest(self, coefficients: Array) -> Array:
        """Of the equivalent models, the one of least norm, as an SVD would choose it."""
        null = self.dependence.null_combinations
        if not null.size or self.design.is_single:  # Single precision leaves them far from null.
            return coefficients
        parts = np.sqrt(self.design.variances)[:, None] * np.abs(null)
        clean = np.where(parts > _NOISE * parts.max(axis=0), null, 0.0)
        lengths = np.linalg.norm(clean, axis=0)
        shares = np.linalg.lstsq(clean / lengths, coefficients)[0]
        return coefficients - (null / lengths) @ shares

    def _combinations(self) -> Array:
        """What each replaced column's coefficient stands for, with the intercept as a last row."""
        dependence = self.dependence
        combinations = np.hstack([dependence.weak_combinations, dependence.null_combinations])
        intercepts = -precise_dot(self.design.offsets, combinations)
        intercepts[: len(self.means)] -= self.means
        return np.vstack([combinations, intercepts])

    def inward(self, solution: Array) -> Array:
        combinations = self._combinations()
        shares = np.linalg.solve(combinations[self.replaced], solution[self.replaced])
        inner = solution - combinations @ shares
        inner[self.replaced] = shares
        inner[self.dependence.dependent] = 0.0
        return inner

    def outward_gradient(self, gradient: Array) -> Array:
        combinations = self._combinations()
        outer = gradient.copy()
        outer[self.replaced] = 0.0
        unexplained = gradient[self.replaced] - combinations.T @ outer
        outer[self.replaced] = np.linalg.solve(combinations[self.replaced].T, unexplained)
        return outer


def _leftover_moments(block: RowBlock, basis: LeftoverBasis) -> tuple[Array, Array]:
    values = basis.leftovers(offered(block.design, HasRows), block.samples)
    weighted = block.samples.weigh(values)
    return weighted.sum(axis=0), np.einsum("ik,ik->k", weighted, values)
