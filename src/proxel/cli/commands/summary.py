"""`--summary`: the table of estimates of an unpenalised fit."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from sklearn.base import BaseEstimator

from proxel.arrays import Matrix
from proxel.cli.commands.objective import fit_arguments
from proxel.io.datasets import Dataset

if TYPE_CHECKING:
    from proxel.inference.summary import Summary

_FIGURES = "base_levels", "deviance", "dispersion", "aic", "df_residual", "level", "errors"


def check_summary(flags: SimpleNamespace) -> None:
    """With `--summary` the default is no penalty."""
    if not flags.summary:
        for name in "robust", "cluster", "level":
            if getattr(flags, name):
                raise ValueError(f"--{name} needs --summary.")
        return
    is_shrunk = flags.cv or flags.alpha or flags.unpenalised or flags.positive
    if is_shrunk or (flags.penalty not in (None, "none") and flags.alpha is None):
        raise ValueError(
            "--summary needs a fit without a penalty, since one shrinks the estimates and makes "
            "their intervals wrong. Leave out --penalty, --alpha, --cv, --unpenalised and "
            "--positive."
        )
    if flags.alpha is None:
        flags.penalty = "none"


def summarise(flags: SimpleNamespace, model: BaseEstimator, X: Matrix, data: Dataset) -> "Summary":
    options = {"robust": flags.robust, "clusters": data.labels.get("cluster")}
    return model.summary(X, **fit_arguments(data), level=flags.level or 0.95, **options)


def as_json(table: "Summary") -> dict[str, Any]:
    figures = {name: getattr(table, name) for name in _FIGURES}
    return {"estimates": [row._asdict() for row in table], "ratio": table.ratio_name, **figures}
