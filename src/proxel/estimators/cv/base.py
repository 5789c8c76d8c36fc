"""What the cross-validated estimators share: their folds, their search and their metadata."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring, get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from proxel.arrays import Array, Matrix
from proxel.checks import check_n_jobs, check_number
from proxel.core.observers import counter
from proxel.estimators import arguments
from proxel.estimators.cv.folds import Folds, Rows
from proxel.estimators.cv.in_memory import MemoryFolds, Split
from proxel.estimators.cv.scorers import Scorer, weights_for
from proxel.estimators.cv.search import Search, Table, Walker
from proxel.estimators.linear.base import LinearModel
from proxel.estimators.partitioned import is_partitioned
from proxel.margins.moments import Moments
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import time_until
from proxel.runtime.seeds import generator
from proxel.runtime.threads import own_threads

_FINAL_SHARE = 0.2  # Of `max_time`, for the final model: about what one of five folds takes.

Curves = tuple[tuple[str, str], dict[float | None, tuple[Array, Array]], float]


def refuse_text(name: str, values: object) -> None:
    """NumPy would read a string such as "0.1" as a number."""
    for value in np.asarray(values, object).flat:
        if isinstance(value, str | bytes):
            raise ValueError(f"{name} must be a count, or a list of numbers; got {value!r}.")


def check_ratios(name: str, ratios: ArrayLike) -> list[float]:
    checked = [check_number(name, ratio, at_most=1) for ratio in np.ravel(ratios).tolist()]
    if not checked:
        raise ValueError(f"{name} is empty.")
    return checked


class CrossValidated(LinearModel):
    """A linear model that follows a path on each fold, and keeps the best penalty.

    Parameters
    ----------
    cv : int, splitter or iterable, optional
        The number of folds, a scikit-learn splitter, or pairs of training and held-out row indices.
        None means 5 folds. A classifier's folds are stratified if only their number is given.
    max_time : float, optional
        The most seconds for the whole ``fit``. A fifth of them is kept for the final model.
    callback : callable, optional
        Called after each iteration of the final fit, as in ``proxel.solve``. It does not see the
        fits on folds.
    verbose : bool or int, default=0
        Whether to show a progress bar that counts the fits.
    n_jobs : int, optional
        The most threads to use. Folds with 300 training rows or more run side by side. None allows
        every core that threadpoolctl's limits leave.
    **metadata : dict
        ``groups`` goes to the splitter. Other keywords need scikit-learn's metadata routing.
    """

    cv: arguments.Folds
    warm_start = False

    def get_metadata_routing(self) -> MetadataRouter:
        """Describe how ``fit`` passes metadata on, when scikit-learn's routing is enabled.

        Returns
        -------
        MetadataRouter
            The route to the splitter.
        """
        to_split = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(
            splitter=None if np.iterable(self.cv) else check_cv(self.cv), method_mapping=to_split
        )

    def _route(
        self, sample_weight: ArrayLike | None, metadata: dict[str, object]
    ) -> tuple[dict[str, object], Mapping[str, object] | None]:
        """The splitter's metadata, and the scorer's if routing is enabled."""
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", sample_weight=sample_weight, **metadata)
            return routed["splitter"]["split"], routed.get("scorer", {}).get("score", {})
        if unknown := sorted(metadata.keys() - {"groups"}):
            raise ValueError(
                f"fit got {', '.join(unknown)}, which needs enable_metadata_routing=True."
            )
        return metadata, None

    def _splits(self, X: Matrix, y: Array, metadata: dict[str, object]) -> list[Split]:
        given = check_cv(self.cv, y, classifier=is_classifier(self)).split(X, y, **metadata)
        every = np.arange(len(y))
        splits = [(every[train], every[test]) for train, test in given]
        if not splits or not all(len(train) and len(test) for train, test in splits):
            raise ValueError("cv must give at least one fold, and rows on both sides of each.")
        return splits

    def _folds(self, rows: Rows, y: Array, metadata: dict[str, object]) -> Folds:
        """Divide the rows. A splitter in memory gets `y` and the `metadata`."""
        check_n_jobs(self.n_jobs)
        if is_partitioned(rows.X):
            from proxel.estimators.cv.on_dask import DaskFolds  # Dask is optional.

            return DaskFolds(rows, self.cv, metadata)
        return MemoryFolds(rows, self._splits(rows.X, y, metadata), self.n_jobs)

    def _share_moments(
        self, folds: Folds, whole: Sequence[LinearProblem], scales: Array
    ) -> Moments | None:
        """Only the default solver can use them."""
        return folds.share_moments(whole, scales) if self._solver() == "auto" else None

    def _run_search(self, search: Search, folds: Folds, deadline: float) -> Table:
        """Run it with this estimator's options. `deadline` is that of the whole `fit`."""
        if self.max_time and deadline < math.inf:
            deadline -= _FINAL_SHARE * self.max_time
        fits = len(folds) * search.candidates * search.problems
        with counter(type(self).__name__, fits, bool(self.verbose)) as advance:
            walker = Walker(
                solver=self._solver(),
                controls=self._controls(deadline),
                seed=int(generator(self.random_state).integers(2**31)),
                deadline=deadline,
                advance=advance,
                stops_when_late=folds.solves_in_order,
            )
            with own_threads(self.n_jobs):
                return search.run(folds, walker)

    def _refit(self, problem: LinearProblem, x0: Array | None, deadline: float) -> None:
        self.result_ = self._run(problem, x0, max_time=time_until(deadline), verbose=False)


class OptionalScorer(CrossValidated):
    """A search that has a score of its own, which `scoring` may replace."""

    scoring: Scorer | str | None = None

    def _scorer(self) -> Scorer:
        if not (isinstance(self.scoring, str) or callable(self.scoring)):
            raise ValueError(f"scoring must be a name, a function or None; got {self.scoring!r}.")
        return check_scoring(self, self.scoring)

    def get_metadata_routing(self) -> MetadataRouter:
        """Describe how ``fit`` passes metadata on, when scikit-learn's routing is enabled.

        Returns
        -------
        MetadataRouter
            The routes to the splitter and to any scorer.
        """
        router, to_score = super().get_metadata_routing(), MethodMapping()
        if self.scoring is None:
            return router
        to_score.add(caller="fit", callee="score")
        return router.add(scorer=get_scorer(self.scoring), method_mapping=to_score)

    def _split_metadata(
        self, sample_weight: Array | None, metadata: dict[str, object]
    ) -> tuple[dict[str, object], dict[str, object]]:
        """The splitter's and the scorer's. Without routing, the scorer gets the weights."""
        to_split, to_score = self._route(sample_weight, metadata)
        if to_score is None and self.scoring is not None:
            to_score = weights_for(self._scorer(), sample_weight)
        return to_split, dict(to_score or {})
