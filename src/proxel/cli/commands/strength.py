"""`--cv`: the strength of the penalty, from the library's cross-validation."""

import inspect
import time
import warnings
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold, StratifiedKFold

import proxel
from proxel.arrays import Matrix
from proxel.cli.commands.objective import fit_arguments, weighted_penalty
from proxel.cli.commands.shared import shows_progress
from proxel.estimators.cv.held_out import mean_and_error
from proxel.io.datasets import Dataset
from proxel.io.table import Caution
from proxel.runtime.clock import deadline_in, time_until

_STRENGTHS = 50
_DEPTHS = 1e-3, 1e-6, 1e-10  # Columns in small units come in only under very weak penalties.


class Searched(NamedTuple):
    """The fitted search; whether it ended in time; and what the user should know of it."""

    search: BaseEstimator
    is_complete: bool
    notes: list[str]

    def figures(self) -> dict[str, float]:
        names = "cv_score", "cv_score_se", "null_score", "null_score_se", "alpha_best", "alpha_1se"
        chosen = ["l1_ratio"] if np.size(self.search.l1_ratio) > 1 else []
        if self.search.relax:
            chosen.append("gamma")
        return {name: getattr(self.search, f"{name}_") for name in (*names, *chosen)}


def _folds(flags: SimpleNamespace, model: BaseEstimator, data: Dataset) -> Any:
    """Shuffled, since files are often sorted, and with each class or event spread over them."""
    strata = data.y if is_classifier(model) else data.numbers.get("event")
    least, which = data.X.shape[0], ""
    if is_classifier(model) and isinstance(data.y, np.ndarray):
        counted = data.y if data.weights is None else data.y[data.weights > 0]
        least, which = np.unique(counted, return_counts=True)[1].min(), " of each class"
    elif "event" in data.numbers:
        least, which = np.count_nonzero(data.numbers["event"]), " with an event"
    if least < flags.cv:
        raise ValueError(f"--cv {flags.cv} needs {flags.cv} rows{which}; there are {least}.")
    return (KFold if strata is None else StratifiedKFold)(
        flags.cv, shuffle=True, random_state=flags.seed
    )


def choose_strength(
    flags: SimpleNamespace, model: BaseEstimator, X: Matrix, data: Dataset
) -> Searched:
    """The grid goes deeper for as long as its weakest penalty is the best."""
    kind, deadline = getattr(proxel, f"{type(model).__name__}CV"), deadline_in(flags.max_time, 0.8)
    shared = model.get_params(deep=False).keys() & inspect.signature(kind).parameters.keys()
    search = kind(**{name: getattr(model, name) for name in shared})
    search.set_params(cv=_folds(flags, model, data), rule=flags.rule or "best", alphas=_STRENGTHS)
    search.set_params(relax=flags.relax, l1_ratio=flags.l1_ratio or model.l1_ratio)
    if flags.unpenalised:
        search.set_params(penalty=weighted_penalty(flags, 1.0, model.l1_ratio))
    for eps in _DEPTHS:
        search.set_params(eps=eps, max_time=time_until(deadline), verbose=shows_progress(flags))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            search.fit(X, **fit_arguments(data))
        is_late = time.perf_counter() >= deadline or any(
            "max_time" in str(each.message) for each in caught
        )
        scores, _ = mean_and_error(search.cv_scores_, search.fold_weights_)
        has_levelled = scores[-1] - scores[-_STRENGTHS // 5] <= 0.01 * search.cv_score_se_
        is_open = search.alpha_best_ == search.alphas_[-1] and not has_levelled
        if is_late or not is_open:
            break
    notes: list[str] = [
        Caution(each.message)
        for each in caught
        if "of the grid" not in str(each.message) and not is_late
    ]
    if is_open and not is_late:
        notes.append("The weakest penalty that --cv tried is the best. See also --penalty none.")
    return Searched(search, not is_late, notes)
