"""How well predictions match the target, if the file has it."""

import numpy as np
from sklearn import metrics
from sklearn.base import BaseEstimator

from proxel.arrays import Array
from proxel.estimators.labels import number_labels
from proxel.estimators.survival.base import CoxModel
from proxel.io.columns import Columns
from proxel.io.datasets import read_labels, read_role
from proxel.io.events import read_events
from proxel.io.faults import Faults
from proxel.io.targets import known_targets
from proxel.losses.survival_times import read_times
from proxel.survival.concordance import concordance


def scores_of(
    model: BaseEstimator, columns: Columns, place: int, predicted: Array, is_kept: Array
) -> dict[str, float]:
    table, classes = columns.table, getattr(model, "classes_", None)

    def note(is_so: Array, what: str) -> None:
        if is_so.any():
            text, line = columns[place].text_at(row := int(is_so.argmax())), table.line(row)
            table.notes.append(
                f"Column {table.names[place]!r}: {is_so.sum():,} rows have {what}, such as "
                f"{text[:40]!r} on {line}."
            )

    try:
        truth, is_present = known_targets(columns, place, classes)
    except ValueError as error:  # The predictions do not depend on the target.
        table.notes.append(f"The predictions are not scored. {error}")
        return {}
    note(is_kept & ~is_present, "no readable target, and are not scored")
    if classes is not None:
        note(is_kept & is_present & (truth < 0), "a class that the model does not know")
    if not (counted := is_kept & is_present).any():
        return {}
    if isinstance(model, CoxModel):
        return _concordance(model, columns, truth, predicted, counted)
    truth, predicted = truth[counted], predicted[counted]
    if classes is not None:
        return {"accuracy": float(np.mean((truth >= 0) & (classes[truth] == predicted)))}
    scores = {"rmse": float(metrics.root_mean_squared_error(truth, predicted))}
    return scores | {"r2": float(metrics.r2_score(truth, predicted))} if len(truth) > 1 else scores


def _concordance(
    model: BaseEstimator, columns: Columns, times: Array, risks: Array, counted: Array
) -> dict[str, float]:
    table = columns.table
    encoding = getattr(model, "encoding_", {})
    roles = encoding.get("roles", {})
    places = {role: table.find(roles[role]["name"]) for role in roles.keys() & {"event", "entry"}}
    if (place := places.get("event")) is None:
        return {}
    faults = Faults(table, "drop")
    try:
        rows = np.column_stack([times, read_events(columns, place, encoding.get("event"), faults)])
        entries = None
        if (place := places.get("entry")) is not None:
            entries = read_role(columns, place, "entry", faults)
        elif "entry" in places:
            raise ValueError(f"The file lacks the entry times, {roles['entry']['name']!r}.")
        counted = counted & faults.is_kept
        if not faults.is_kept.all():
            line = table.line(int(faults.is_kept.argmin()))
            table.notes.append(f"Rows without an event or an entry, as on {line}, are not scored.")
        entries = None if entries is None else entries[counted]
        checked = read_times(rows[counted], int(counted.sum()), entries)
        if "strata" in encoding:
            strata = read_labels(columns, encoding["strata"], "strata", faults)[counted]
            checked[:, 2] = number_labels("strata", strata, len(strata))[1]
        return {"concordance": concordance(checked, risks[counted], np.ones(len(checked)))}
    except ValueError as error:
        table.notes.append(f"The predictions are not scored. {error}")
        return {}
