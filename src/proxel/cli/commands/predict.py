"""`proxel predict`."""

import dataclasses
import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import IO

import numpy as np
from sklearn.base import BaseEstimator

from proxel.arrays import Array
from proxel.cli.commands.scores import scores_of
from proxel.cli.commands.shared import is_standard_output, print_notes, read_options
from proxel.cli.commands.survival import check_times, survival_columns
from proxel.cli.reporting import SUCCESS, check_output, print_json, say
from proxel.estimators.linear.classifier import given_offset
from proxel.frames.features import Encoding
from proxel.frames.roles import OFFSET_ROLES, total_offset
from proxel.io.atomic import replacing
from proxel.io.model_file import load
from proxel.io.new_rows import columns_for, encoding_of, new_rows, numbered_as_trained
from proxel.io.predictions import copied_texts, lined_up, write_rows
from proxel.io.readers import read_table
from proxel.io.table import Table


def run(flags: SimpleNamespace) -> int:
    check_output(flags.output, flags.data, flags.model)
    is_printed = flags.output is None or is_standard_output(flags.output)
    if flags.as_json and is_printed:
        raise ValueError("--json needs -o, since the predictions would share standard output.")
    model = load(flags.model)
    if not hasattr(model, "predict"):
        raise ValueError(f"{flags.model} holds a {type(model).__name__}, which does not predict.")
    if flags.probabilities and not hasattr(model, "predict_proba"):
        raise ValueError("--probabilities needs a classifier with the logistic loss.")
    if flags.times:
        check_times(model, flags.times)
    encoding = encoding_of(model)
    table = _read(flags, encoding)
    columns = columns_for(table, encoding)
    try:
        target = (
            table.require(flags.target, "the target")
            if flags.target
            else table.find(table.target or encoding["target"] or "\0")
        )
        copied = [table.require(name, "for --keep") for name in dict.fromkeys(flags.keep)]
        kept = [(table.names[k] or "row", copied_texts(columns[k].verbatim)) for k in copied]
        roles = encoding.get("roles", {}).keys() & OFFSET_ROLES
        with_strata = bool(flags.times) and "strata" in encoding
        X, is_kept, numbers, strata = new_rows(
            columns, encoding, _width(model), flags.missing, {target, *copied}, roles, with_strata
        )
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        # A row that is skipped gets any valid value.
        known = {role: np.nan_to_num(each, nan=1.0) for role, each in numbers.items()}
        offset = given_offset(total_offset(known))
        predicted = model.predict(X, **offset)
        predicted = predicted[:, 0] if predicted.shape[1:] == (1,) else predicted
        scores = (
            {}
            if target is None or predicted.ndim > 1
            else scores_of(model, columns, target, predicted, is_kept)
        )
    finally:
        print_notes(table.notes)
    probabilities = model.predict_proba(X, **offset) if flags.probabilities else None
    results = _results(model, predicted, probabilities)
    if flags.times:
        results += survival_columns(model, X, offset, strata, is_kept, flags.times, table)
    rows = lined_up(kept, results, is_kept, table.places)
    if is_printed:
        _write(sys.stdout.buffer, rows)
    else:
        with replacing(flags.output) as stream:
            _write(stream, rows)
    if flags.as_json:
        print_json(
            {
                "success": True,
                "rows": int(is_kept.sum()),
                "output": flags.output,
                "scores": scores,
                "notes": table.notes,
            }
        )
    else:
        where = f" to {flags.output}" if flags.output else ""
        figures = "".join(f" {name} {value:.6g}." for name, value in scores.items())
        say(f"Wrote {is_kept.sum():,} predictions{where}.{figures}", is_aside=is_printed)
    return SUCCESS


def _read(flags: SimpleNamespace, encoding: Encoding) -> Table:
    features = [each["name"] for each in encoding["features"] or []]
    options = read_options(flags, [flags.target, encoding["target"], *features, *flags.keep])
    options = dataclasses.replace(
        options,
        has_header=options.has_header and "columns" not in encoding,
        are_names_known=bool(features),
    )
    table = read_table(flags.data, options, fills=flags.missing == "fill")
    if not (table.has_header or flags.no_header):
        table.notes.append(f"{table.path} is read without a header, as the training file was.")
    return numbered_as_trained(table, encoding)


def _write(stream: IO[bytes], rows: Iterator[Sequence[object]]) -> None:
    text = io.TextIOWrapper(stream, "utf-8", newline="")
    try:
        write_rows(text, rows)
    finally:
        text.detach()


def _results(
    model: BaseEstimator, predicted: Array, probabilities: Array | None
) -> list[tuple[str, Array]]:
    header = (
        ["prediction"]
        if predicted.ndim == 1
        else [f"prediction_{k + 1}" for k in range(predicted.shape[1])]
    )
    columns = list(predicted.reshape(len(predicted), -1).T)
    if probabilities is not None:
        header += [f"probability_{label}" for label in model.classes_]
        columns += list(probabilities.T)
    return list(zip(header, columns, strict=True))


def _width(model: BaseEstimator) -> int:
    """The columns of its matrix, of which a frame's column may have become several."""
    return model.coef_.shape[-1] if hasattr(model, "encoding_") else model.n_features_in_
