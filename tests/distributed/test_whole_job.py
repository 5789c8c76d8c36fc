"""Frames, searches and the other models on Dask give what they give in memory."""

import json
import os
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from click.testing import CliRunner
from sklearn.base import clone
from sklearn.model_selection import KFold, ShuffleSplit, StratifiedKFold, TimeSeriesSplit

import proxel
from proxel import losses, penalties
from proxel.cli import main
from proxel.distributed import kinks, rows, sample
from proxel.distributed.folds import Census, Runs

pytestmark = pytest.mark.filterwarnings("ignore:.*of the grid")

rng = np.random.default_rng(0)
X = rng.normal(size=(400, 6)) * [1, 30, 1, 0.1, 1, 1] + [0, 0, 50, 0, 0, 0]
Y = X[:, 0] + X[:, 1] / 30 + 5 * X[:, 3] + rng.normal(size=400)
CLASSES = np.array(["c", "a", "b"])[np.digitize(Y, [-1, 1])]
WEIGHTS, OFFSET = rng.integers(0, 4, 400).astype(float), rng.normal(size=400) / 2
AMOUNTS = np.exp(Y / 3)


def chunked(array, chunks=(7, 0, 190, 103, 100)):
    return None if array is None else da.from_array(array, (chunks, -1)[: array.ndim])


def assert_same_objective(model, reference):
    ours, theirs = model.result_, reference.result_
    assert ours.success
    assert -theirs.gap - 1e-12 <= ours.fun - theirs.fun <= ours.gap + 1e-12


def table(rng, count=240):
    return pd.DataFrame(
        {
            "key": rng.integers(8, size=count),
            "count": rng.integers(9, size=count),
            "real": np.where(rng.random(count) < 0.1, np.nan, rng.normal(size=count)),
            "flag": rng.random(count) < 0.4,
            "town": np.sort(rng.choice(["10", "Bern", "Chur", "Zug"], count)),
            "y": rng.normal(size=count),
            **{f"unused{k}": rng.normal(size=count) for k in range(12)},
        }
    )


LOOKUP = pd.DataFrame({"key": range(6), "level": [3, 1, 4, 1, 5, 9]})
STEPS = [
    lambda frame: frame[frame["count"] > 2],
    lambda frame: frame[frame.town != "Bern"],
    lambda frame: frame.assign(y=frame.y + frame["count"] / 4),
    lambda frame: frame.astype({"town": "category"}),
    lambda frame: frame.astype({"count": "Int64"}),
    lambda frame: frame.dropna(),
    lambda frame: frame.drop(columns="level", errors="ignore").merge(LOOKUP, "left", "key"),
    lambda frame: frame.sort_values("y"),
    lambda frame: frame.repartition(npartitions=3) if hasattr(frame, "dask") else frame,
]
SELECTIONS = [
    ["key", "count"],
    ["real", "count"],
    ["town", "flag", "real", "level"],
    ["flag", "town"],
]


def check_a_chain(seed, folder):
    rng = np.random.default_rng(seed)
    frame = table(rng)
    lazy = dd.from_pandas(frame, int(rng.integers(1, 9)))
    if rng.random() < 0.5:
        lazy.to_parquet(folder)
        lazy = dd.read_parquet(folder)
    for k in rng.integers(len(STEPS), size=rng.integers(4)):
        frame, lazy = STEPS[k](frame), STEPS[k](lazy)
    names = [name for name in SELECTIONS[seed % 4] if name in frame]
    fills = {name: 0 for name in names if name in ("real", "level")}
    kind = proxel.LogisticRegression if seed % 3 == 0 else proxel.Ridge
    reference = kind(standardize=rng.random() < 0.5, tol=1e-11)

    def data(rows):
        features = rows[names].fillna(fills) if fills else rows[names]
        return features, rows.y > 0 if seed % 3 == 0 else rows.y

    model = clone(reference).fit(*data(lazy))
    reference.fit(*data(frame))
    assert model.coefficients() == pytest.approx(dict(reference.coefficients()), abs=1e-4)
    assert model.score(*data(lazy)) == pytest.approx(reference.score(*data(frame)), abs=1e-5)
    found, expected = model.predict(data(lazy)[0]).compute(), reference.predict(data(frame)[0])
    np.testing.assert_allclose(np.sort(found) * 1.0, np.sort(expected) * 1.0, atol=1e-4)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:X depends on")
@pytest.mark.parametrize("seed", range(36))
def test_chains_of_ordinary_steps(seed, tmp_path):
    check_a_chain(seed, tmp_path)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:X depends on")
@pytest.mark.parametrize("seed", range(36, 44))
def test_chains_on_a_cluster(on_cluster, seed, tmp_path):
    check_a_chain(seed, tmp_path)


GROUPS = penalties.GroupL1(0.05, [0, 0, 1, 1, 2, 2])
MODELS = {
    "gamma": (proxel.GammaRegressor(alpha=0.01), AMOUNTS, OFFSET),
    "poisson": (proxel.LinearRegressor("poisson", "l1", alpha=0.01), AMOUNTS.round(), OFFSET),
    "tweedie": (proxel.TweedieRegressor(power=1.5, alpha=0.01), AMOUNTS.round(), None),
    "negative binomial": (proxel.LinearRegressor("negative_binomial"), AMOUNTS.round(), OFFSET),
    "huber": (proxel.LinearRegressor("huber", fit_intercept=False), Y, OFFSET),
    "squared": (proxel.LinearRegressor(penalty=GROUPS), Y, OFFSET),
    "groups": (proxel.LinearClassifier(penalty=GROUPS, class_weight={"a": 3}), CLASSES, None),
    "slope": (proxel.LinearClassifier(penalty="slope", alpha=0.02), Y > 0, None),
    "multitask": (proxel.MultiTaskLasso(0.1), np.c_[Y, Y**2], None),
    "ridge classifier": (proxel.RidgeClassifier(), CLASSES, None),
    "hinge": (proxel.LinearSVC(loss="hinge", C=0.1), CLASSES, None),
    "quantile": (proxel.LinearRegressor(losses.Quantile(0.8), "l1", alpha=0.01), Y, OFFSET),
    "tube": (proxel.LinearSVR(epsilon=0.5), Y, None),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_other_models(name, standardize):
    model, y, offset = MODELS[name]
    model, known = (
        clone(model).set_params(tol=1e-8, standardize=standardize),
        [offset] * (offset is not None),
    )
    data = chunked(X).map_blocks(sp.csr_array) if standardize else chunked(X)
    fitted = clone(model).fit(data, chunked(y), WEIGHTS, *map(chunked, known))
    assert_same_objective(fitted, model.fit(X, y, WEIGHTS, *known))
    np.testing.assert_allclose(fitted.coef_, model.coef_, atol=5e-3)
    expected = fitted.score(X, y, WEIGHTS, *known)
    assert fitted.score(data, y, WEIGHTS, *map(chunked, known)) == pytest.approx(expected)
    if known:
        np.testing.assert_allclose(
            fitted.predict(data, offset).compute(), fitted.predict(X, offset)
        )


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "model",
    [
        proxel.QuantileRegressor(quantile=0.9, alpha=0),
        proxel.LinearSVC(loss="hinge", C=0.01),
        proxel.LinearSVR(epsilon=0.3),
    ],
)
def test_kinks_with_few_rows_on_the_driver(model, monkeypatch):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(60_000, 5))
    y = A @ [1, -1, 0.5, 0, 0] + rng.standard_t(3, 60_000)
    y = y > 1 if isinstance(model, proxel.LinearSVC) else y
    monkeypatch.setattr(kinks, "_LEAST_ROWS", 1000)
    fitted = clone(model).fit(chunked(A, 10_000), y)
    assert_same_objective(fitted, clone(model).fit(A, y))
    assert fitted.result_.details["sample_rows"] < len(A) / 5
    assert fitted.result_.details["rounds"] < 40


@pytest.mark.exhaustive
@pytest.mark.parametrize(("classes", "share"), [(2, 1.0), (2, 0.3), (3, 1.0)])
def test_wide_sparse_data_takes_few_rounds(classes, share, monkeypatch):
    rng = np.random.default_rng(0)
    words = np.minimum(rng.zipf(1.2, (6000, 12)), 20_000) - 1
    A = sp.csr_array((np.full(words.size, 0.3), words.ravel(), np.arange(0, words.size + 1, 12)))
    A.sum_duplicates()
    y = (A @ rng.normal(0, 4, (A.shape[1], classes)) + rng.gumbel(size=(6000, classes))).argmax(
        axis=1
    )
    monkeypatch.setattr(sample, "MOST_BYTES", share * 1e6)
    model = proxel.LogisticRegression(l1_ratio=1, C=3)
    fitted = clone(model).fit(da.from_array(A, (1500, -1), asarray=False), y)
    assert_same_objective(fitted, model.fit(A, y))
    assert fitted.result_.details["rounds"] <= (60 if share == 1 else 120)


@pytest.mark.parametrize("seed", range(20))
def test_runs_are_scikit_learns_folds(seed):
    rng = np.random.default_rng(seed)
    y, count = rng.choice(4, rng.integers(60, 90), p=[0.2, 0.4, 0.2, 0.2]), rng.integers(2, 5)
    census = Census(np.bincount(y)[None], pd.unique(y))
    part = type("Part", (), {"y": y, "classes": np.arange(4), "number": 0})
    for splitter, classes in (KFold, None), (StratifiedKFold, np.arange(4)):
        runs = Runs.of(census, count, classes)
        for fold, (_, test) in enumerate(splitter(count).split(y, y)):
            np.testing.assert_array_equal(np.flatnonzero(runs.sides(part, fold)[1]), test)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"standardize": True, "cv": KFold(3, shuffle=True, random_state=0)},
        {"fit_intercept": False, "cv": TimeSeriesSplit(3), "l1_ratio": [0.5, 1]},
    ],
)
def test_least_squares_is_searched_from_one_round_of_gram_matrices(options):
    model = proxel.ElasticNetCV(alphas=30, tol=1e-9, **options)
    fitted = clone(model).fit(chunked(X), chunked(Y), WEIGHTS)
    model.fit(X, Y, WEIGHTS)
    np.testing.assert_allclose(fitted.mse_path_, model.mse_path_, rtol=1e-4)
    assert fitted.alpha_ == pytest.approx(model.alpha_)
    assert_same_objective(fitted, model)
    assert fitted.result_.details["rounds"] <= 8


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y > 0, {}),
        (CLASSES, {"scoring": "neg_log_loss", "class_weight": "balanced", "standardize": True}),
        (Y > 0, {"scoring": "roc_auc", "l1_ratios": [1], "cv": ShuffleSplit(2, random_state=0)}),
        (CLASSES, {"scoring": "f1_macro", "cv": StratifiedKFold(3, shuffle=True, random_state=0)}),
    ],
)
def test_logistic_searches(y, options):
    model = proxel.LogisticRegressionCV(
        Cs=[0.003, 0.1, 3], tol=1e-11, use_legacy_attributes=False, **options
    )
    fitted = clone(model).fit(chunked(X), y, WEIGHTS)
    np.testing.assert_allclose(fitted.scores_, model.fit(X, y, WEIGHTS).scores_, atol=1e-4)
    assert fitted.C_ == model.C_
    assert_same_objective(fitted, model)
    assert fitted.result_.details["rounds"] < 50


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("model", "y", "offset"),
    [
        (proxel.LinearRegressorCV("squared", "l1", rule="1se"), Y, OFFSET),
        (proxel.LinearRegressorCV("poisson", "l1", scoring="r2"), AMOUNTS.round(), OFFSET),
        (proxel.LinearRegressorCV("gamma", "l2"), AMOUNTS, None),
        (proxel.LinearRegressorCV("huber", GROUPS, standardize=True), Y, None),
        (proxel.LinearClassifierCV("squared_hinge", "l1", standardize=True), CLASSES, None),
    ],
)
def test_searches_with_any_loss(model, y, offset):
    model, known = (
        clone(model).set_params(alphas=5, cv=3, tol=1e-10),
        [offset] * (offset is not None),
    )
    fitted = clone(model).fit(chunked(X), y, WEIGHTS, *known)
    model.fit(X, y, WEIGHTS, *known)
    for name in "alphas_", "cv_scores_", "null_score_", "alpha_":
        np.testing.assert_allclose(
            getattr(fitted, name), getattr(model, name), rtol=1e-3, atol=1e-5
        )


def test_a_path_and_many_targets_share_their_rounds():
    found, expected = (proxel.lasso_path(each, Y, alphas=20, tol=1e-10) for each in (chunked(X), X))
    np.testing.assert_allclose(found[1], expected[1], atol=1e-4)
    targets = X @ rng.normal(size=(6, 30)) + Y[:, None]
    model = proxel.Lasso(0.1).fit(chunked(X), targets)
    assert_same_objective(model, proxel.Lasso(0.1).fit(X, targets))
    assert model.result_.details["rounds"] < 15


@pytest.mark.exhaustive
@pytest.mark.parametrize("model", [proxel.LassoCV(alphas=10), proxel.LogisticRegressionCV(Cs=3)])
def test_a_search_from_disk_survives_a_lost_worker(on_cluster, model, tmp_path, monkeypatch):
    frame = (
        pd.DataFrame(X).add_prefix("x").assign(y=Y if isinstance(model, proxel.LassoCV) else Y > 0)
    )
    dd.from_pandas(frame, 9).to_parquet(tmp_path)
    lazy, names = dd.read_parquet(tmp_path), list(frame.columns[:-1])
    monkeypatch.setattr(rows, "_CACHED_SHARE", 0.0)
    on_cluster.wait_for_workers(2, timeout=60)
    calm = clone(model).fit(lazy[names], lazy.y)
    answer, victims, asked = rows._Workers.answer, list(on_cluster.run(os.getpid).values()), []

    def disturbed(workers, questions):
        asked.append(questions)
        if len(asked) == 4:
            os.kill(victims[0], getattr(signal, "SIGKILL", signal.SIGTERM))
        return answer(workers, questions)

    monkeypatch.setattr(rows._Workers, "answer", disturbed)
    np.testing.assert_array_equal(clone(model).fit(lazy[names], lazy.y).coef_, calm.coef_)
    np.testing.assert_allclose(calm.coef_, clone(model).fit(frame[names], frame.y).coef_, atol=2e-3)


@pytest.mark.parametrize("share", [0.0, 0.4])
def test_the_tasks_of_a_round_do_not_grow_with_the_partitions(share, monkeypatch):
    sizes = []

    def counting(graph, keys, **options):
        sizes.append(len(graph.__dask_graph__() if hasattr(graph, "__dask_graph__") else graph))
        return dask.get(graph, keys)

    monkeypatch.setattr(rows, "_CACHED_SHARE", share)
    monkeypatch.setattr(rows.Cluster, "current", lambda: rows.Cluster(2, 1e9))
    with dask.config.set(scheduler=counting):
        proxel.Ridge().fit(chunked(X, 2), chunked(Y, 2))
    assert max(sizes) < 25


def test_an_error_in_one_fold_ends_the_search():
    y = np.where(np.arange(400) < 30, "rare", CLASSES)
    with pytest.raises(ValueError, match="In fold 0: no training row has the class 'rare'"):
        proxel.LogisticRegressionCV(cv=KFold(3)).fit(chunked(X), y)


@pytest.mark.parametrize(
    "model",
    [proxel.CoxRegression(), proxel.CoxRegressionCV(), proxel.MCPRegression(), proxel.SigmoidSVC()],
)
def test_what_cannot_run_is_refused_before_any_work(model):
    frame = dd.from_pandas(pd.DataFrame(X), 2)
    idle = dask.config.set(scheduler=lambda *_, **__: pytest.fail("It computed."))
    with idle, pytest.raises(ValueError, match="cannot run distributed"):
        model.fit(frame, frame[[0, 1]])


@pytest.mark.exhaustive
@pytest.mark.parametrize("flags", ["", "--standardize --offset count --penalty group --cv 3"])
def test_folder_names_are_columns_on_every_route(flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = table(np.random.default_rng(0))[["key", "count", "town", "y"]]
    frame.assign(y=frame.y + frame["count"] + (frame.town == "Zug")).to_parquet(
        "hive", partition_cols=["town"]
    )
    found = []
    for solver in "auto", "lbfgs":
        line = f"fit hive --target y --solver {solver} {flags} --tol 1e-10 -o m --json"
        outcome = json.loads(CliRunner().invoke(main, line, catch_exceptions=False).stdout)
        assert outcome["success"], outcome
        assert bool(outcome["rounds"]) == (solver == "auto")
        found.append(dict(proxel.load("m").coefficients()))
    assert "town=Zug" in found[0]
    assert found[0] == pytest.approx(found[1], abs=1e-3)
