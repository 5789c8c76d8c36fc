"""The scores of a search, by path, strength and mixture, and which of them may be chosen."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from proxel.arrays import Array
from proxel.estimators.cv.held_out import eligible_scores, fold_shares, mean_and_error
from proxel.estimators.cv.search import Table


@dataclass(frozen=True, eq=False)
class Candidates:
    """The first mixture is the penalised fit itself.

    Attributes
    ----------
    shares
        Each fold's share in a mean.
    scores
        By paths, strengths, mixtures and folds.
    means, errors
        Over the folds.
    missing_optima
        By paths, strengths and mixtures, the number of folds on which there is no optimum.
    """

    table: Table
    shares: Array
    scores: Array
    means: Array
    errors: Array
    missing_optima: Array

    @classmethod
    def of(cls, table: Table, paths: int) -> Self:
        folds, _, mixtures = table.scores.shape
        shares = fold_shares(table.scores[:, :, 0], table.weights)
        scores = np.moveaxis(table.scores, 0, -1).reshape(paths, -1, mixtures, folds)
        missing = table.lacks_optimum()[shares > 0].sum(axis=0).reshape(paths, -1, 1)
        means, errors = mean_and_error(scores, shares)
        return cls(table, shares, scores, means, errors, missing.repeat(mixtures, axis=2))

    def best_path(self) -> int:
        merits = eligible_scores(self.means.ravel(), self.missing_optima.ravel())
        return int(np.unravel_index(merits.argmax(), self.means.shape)[0])

    def merits(self, path: int, unbounded: list[int]) -> Array:
        """A path's means, with minus infinity for those that are passed over.

        The fits to all rows have no optimum at the places `unbounded`. The final model is one of
        these fits, so they outweigh all folds.
        """
        missing = self.missing_optima[path].copy()
        missing[unbounded] += len(self.shares) + 1
        return eligible_scores(self.means[path].ravel(), missing.ravel()).reshape(missing.shape)
