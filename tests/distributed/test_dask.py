"""Fits on worker processes agree with those in memory."""

import json
import os
import signal

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from click.testing import CliRunner
from sklearn.base import clone, is_regressor
from sklearn.exceptions import ConvergenceWarning

import proxel
from proxel.cli import main
from proxel.distributed import problem, rows, sample
from tests.cli.sample import FRAME, PRICE
from tests.reference import awkward_data

X, Y, WEIGHTS = awkward_data("squared", n=300)
X = X * [1, 1e3, 1, 1e-2, 1, 1, 1, 1] + [0, 0, 1e4, 0, 0, 0, 0, 0]
CLASSES = np.array(["a", "b", "c"])[awkward_data("multinomial", n=300)[1]]
ORDER = np.argsort(CLASSES, kind="stable")  # Most chunks then hold one class.
X, Y, WEIGHTS, CLASSES = X[ORDER], Y[ORDER], WEIGHTS[ORDER], CLASSES[ORDER]
CHUNKS = (1, 0, 140, 59, 0, 100)
MODELS = {
    "logistic": (proxel.LogisticRegression(), CLASSES == "a"),
    "multinomial": (proxel.LogisticRegression(class_weight="balanced"), CLASSES),
    "multinomial-l1": (proxel.LogisticRegression(l1_ratio=1, C=0.3), CLASSES),
    "no-intercept": (proxel.LogisticRegression(l1_ratio=0.5, fit_intercept=False), CLASSES == "b"),
    "svm": (proxel.LinearSVC(class_weight={"a": 2}), CLASSES),
    "lasso": (proxel.Lasso(0.05), Y + 1e3),
    "elastic-net": (proxel.ElasticNet(0.05, positive=True), Y),
    "ridge": (proxel.Ridge(), np.c_[Y, Y**2]),
    "huber": (proxel.LinearRegressor("huber", "l1"), Y),
    "poisson": (proxel.LinearRegressor("poisson"), np.abs(Y).round()),
}


def chunked(array, chunks=CHUNKS):
    return da.from_array(array, (chunks, -1)[: array.ndim])


def assert_same_fit(model, reference):
    ours, theirs = model.result_, reference.result_
    assert ours.success
    assert -theirs.gap <= ours.fun - theirs.fun <= ours.gap
    np.testing.assert_allclose(model.coef_, reference.coef_, atol=2e-3, strict=True)
    np.testing.assert_allclose(
        model.intercept_, reference.intercept_, rtol=1e-2, atol=1e-2, strict=True
    )
    np.testing.assert_array_equal(getattr(model, "classes_", 0), getattr(reference, "classes_", 0))


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("is_sparse", [False, True])
def test_uneven_empty_and_one_class_chunks(on_cluster, name, is_sparse):
    model, y = MODELS[name]
    data = chunked(X).map_blocks(sp.csr_array) if is_sparse else chunked(X)
    model = clone(model).set_params(tol=1e-9)
    assert_same_fit(
        clone(model).fit(data, chunked(y, 70), chunked(WEIGHTS)), model.fit(X, y, WEIGHTS)
    )


def test_frames_and_unknown_sizes_predict_lazily(on_cluster):
    frame = pd.DataFrame(X).add_prefix("x").assign(y=CLASSES, w=WEIGHTS)
    kept, lazy = frame[frame.w > 0], dd.from_pandas(frame, 5).query("w > 0")
    names, model = list(frame.columns[:8]), proxel.LogisticRegression(tol=1e-9)
    fitted = clone(model).fit(lazy[names], lazy.y, lazy.w)
    reference = model.fit(kept[names], kept.y, kept.w)
    assert_same_fit(fitted, reference)
    assert list(fitted.feature_names_in_) == names
    for method in "predict", "predict_proba", "decision_function":
        found = getattr(fitted, method)(lazy[names])
        assert isinstance(found, da.Array)
        np.testing.assert_array_equal(found.compute(), getattr(fitted, method)(kept[names]))
    mask = chunked(WEIGHTS) > 0
    assert_same_fit(
        clone(model).fit(chunked(X)[mask], kept.y.to_numpy(), chunked(WEIGHTS)[mask]), reference
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("is_cached", [True, False])
def test_a_killed_worker_does_not_change_the_answer(on_cluster, is_cached, monkeypatch):
    monkeypatch.setattr(rows, "_CACHED_SHARE", 0.4 * is_cached)
    on_cluster.wait_for_workers(2, timeout=60)
    victims = list(on_cluster.run(os.getpid).values())[:1]

    def kill(_):
        while victims:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    data = chunked(X), chunked(CLASSES)
    calm, disturbed = (
        proxel.LogisticRegression(callback=each).fit(*data) for each in (lambda _: None, kill)
    )
    assert (victims, disturbed.n_iter_[0] > 2) == ([], True)
    np.testing.assert_array_equal(disturbed.coef_, calm.coef_)


@pytest.mark.parametrize("solver", ["newton", "lbfgs", "fista", "qning-ista", "catalyst-ista"])
def test_other_solvers_on_the_local_scheduler(solver):
    data, model = awkward_data("squared", n=300)[0], proxel.ElasticNet(0.05, tol=1e-9)
    assert_same_fit(
        clone(model).set_params(solver=solver).fit(chunked(data), Y), model.fit(data, Y)
    )


@pytest.mark.parametrize("name", ["multinomial", "lasso"])
def test_small_samples_and_no_hessian_at_all(name, monkeypatch):
    model, y = clone(MODELS[name][0]).set_params(tol=1e-9), MODELS[name][1]
    reference = clone(model).fit(X, y)
    monkeypatch.setattr(sample, "MOST_BYTES", 5000)
    assert_same_fit(model.fit(chunked(X), y), reference)
    assert model.result_.details["sample_rows"] < 100
    monkeypatch.setattr(problem, "MOST_COEFFICIENTS", 2)
    assert_same_fit(model.fit(chunked(X), y), reference)
    assert model.result_.solver == {"lasso": "working-set"}.get(name, "lbfgs")


def test_without_a_penalty():
    model = proxel.Lasso(0).fit(chunked(X[:, :4]), Y)
    np.testing.assert_allclose(
        model.predict(chunked(X[:, :4])),
        proxel.Lasso(0).fit(X[:, :4], Y).predict(X[:, :4]),
        atol=1e-4,
    )
    with pytest.warns(ConvergenceWarning, match="separation"):
        proxel.LogisticRegression(None).fit(chunked(X), X[:, 0] > 0.1)


@pytest.mark.parametrize(
    ("model", "data", "complaint"),
    [
        (proxel.Ridge(solver="saga"), X, "cannot run distributed.*These can: auto, .*ista.*newton"),
        (proxel.LinearSVC(multi_class="crammer_singer"), X, "cannot run distributed"),
        (proxel.MCPRegression(), X, "cannot run distributed"),
        (proxel.RidgeCV(), X, "cannot run distributed"),
        (
            proxel.Ridge(),
            np.where(X[150, 2] == X, np.nan, X),
            "partition 1: X contains NaN at row 50, column 2",
        ),
        (proxel.Ridge(), X[:200], "y has 300 rows, but X has 200"),
        (proxel.LinearRegressor("poisson"), X, "at least 0"),
    ],
)
def test_refusals(model, data, complaint):
    with pytest.raises(ValueError, match=complaint):
        model.fit(chunked(data, 100), Y if is_regressor(model) else CLASSES)


@pytest.mark.parametrize(
    "flags", ["--target Class --ignore Price", "--target Price --penalty l1 --weights 'Size m2'"]
)
def test_the_command_line_fits_a_folder(client, flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = FRAME.assign(Price=PRICE).sort_values("Town")
    frame.loc[4, "Rate"] = np.nan
    frame.to_parquet("whole.parquet")
    os.mkdir("folder")
    for k in range(4):
        frame.iloc[20 * k : 20 * k + 20].to_parquet(f"folder/{k}.parquet")

    def fit(source):
        outcome = CliRunner().invoke(
            main,
            f"fit {source} {flags} --missing fill --tol 1e-10 --json -o m",
            catch_exceptions=False,
        )
        return json.loads(outcome.stdout), proxel.load("m")

    _, reference = fit("whole.parquet")
    assert fit("folder --solver cd --max-iter 2")[0]["rounds"] is None
    for source in "folder", f"folder --scheduler {client.scheduler.address}":
        outcome, model = fit(source)
        assert outcome["rounds"] > 2
        # An l1 penalty may be indifferent to a shift among the indicators of a column.
        assert model.result_.fun == pytest.approx(reference.result_.fun, rel=1e-9)
        np.testing.assert_allclose(model.coef_[..., :2], reference.coef_[..., :2], atol=2e-3)
        assert [each["categories"] for each in model.encoding_["features"]] == [
            each["categories"] for each in reference.encoding_["features"]
        ]
