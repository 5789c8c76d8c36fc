"""What a scorer must be told about classes and weights.

scikit-learn has no public way to read or extend the arguments of `make_scorer`.
"""

import copy
import inspect
import warnings
from collections.abc import Callable

from numpy.typing import ArrayLike

from proxel.arrays import Array

Scorer = Callable[..., float]


def told_classes(scorer: Scorer, classes: Array, *, on_folds: bool) -> Scorer:
    """A copy of `scorer` with the `labels` and `pos_label` that its author has left open.

    On folds scikit-learn gives both to every metric that takes `labels`. Elsewhere it gives
    neither, so there they are added only where the metric would fail without them.
    """
    if (metric := getattr(scorer, "_score_func", None)) is None:
        return scorer
    told = copy.copy(scorer)
    state = vars(told)
    chosen = state["_kwargs"].keys() | getattr(metric, "keywords", {}).keys()
    # The first two parameters are the data, whatever their names.
    options = dict(list(inspect.signature(metric).parameters.items())[2:])
    added: dict[str, object] = {}
    if "labels" in options and (on_folds or state["_response_method"] != "predict"):
        added["labels"] = classes
    if "pos_label" in options and len(classes) == 2:
        is_usable = options["pos_label"].default in classes.tolist()
        if not is_usable or (on_folds and "labels" in options):
            added["pos_label"] = classes[-1]
    if len(classes) > 2:  # No class is positive, but scikit-learn 1.6 looks for the default, 1.
        state["_get_pos_label"] = lambda: None
    state["_kwargs"] = state["_kwargs"] | {name: added[name] for name in added.keys() - chosen}
    return told


def takes_weights(scorer: Scorer) -> bool:
    parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters.values()
    return any(each.name == "sample_weight" or each.kind is each.VAR_KEYWORD for each in parameters)


def weights_for(scorer: Scorer, weights: ArrayLike | None) -> dict[str, object]:
    if weights is None:
        return {}
    if takes_weights(scorer):
        return {"sample_weight": weights}
    warnings.warn(f"{scorer!r} takes no sample_weight, so its scores ignore them.", stacklevel=3)
    return {}
