"""Each row of X meets its own target and weight, whatever Dask did to their order."""

import os
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn import linear_model, metrics

import proxel
from proxel.distributed import rows

N, F = 600, ["a", "b", "c"]
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(size=(N, 3)), columns=F).assign(
    key=RNG.permutation(N),
    group=RNG.integers(40, size=N),
    w=RNG.uniform(0.1, 3, N),
    y=lambda t: 2 * t.a - t.b + RNG.normal(size=N),
)


def lazy(table=TABLE):
    return dd.from_pandas(table, 4)


def merged(features=None, **options):
    labels = TABLE[["key", "y", "w"]].sample(frac=1, random_state=0).reset_index(drop=True)
    features = lazy() if features is None else features
    return features.drop(columns=["y", "w"]).merge(lazy(labels), on="key", **options)


def centred(frame):
    return frame.assign(a=frame.a - frame.a.mean())


FRAMES = {
    "merge": merged,
    "broadcast": lambda: merged(broadcast=True),
    "shuffle": lambda: lazy().shuffle("group"),
    "set_index": lambda: lazy().set_index("group"),
    "sort_values": lambda: lazy().sort_values("group"),
    "groupby": lambda: lazy().groupby("key").mean(split_out=3),
    "drop_duplicates": lambda: lazy().drop_duplicates(),
    "filtered": lambda: (m := merged())[m.w > 1].fillna(0),
    "centred": lambda: centred(merged()),
    "repartition": lambda: merged().repartition(npartitions=7),
    "concat": lambda: dd.concat([merged(), merged().shuffle("group")]),
    "unseeded": lambda: lazy().map_partitions(lambda block: block.sample(frac=1)),
}


@pytest.fixture(params=["threads", "cluster"])
def scheduler(request):
    if request.param == "cluster":
        request.getfixturevalue("on_cluster")


def assert_fits(X, y, w, table=TABLE, **options):
    theirs = linear_model.Ridge().fit(table[F].to_numpy(), table.y, table.w)
    ours = proxel.Ridge(tol=1e-12, **options).fit(X, y, w)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert ours.score(X, y, w) == pytest.approx(theirs.score(table[F].to_numpy(), table.y, table.w))
    return ours


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", FRAMES)
def test_columns_of_a_reordered_frame(scheduler, name):
    frame = FRAMES[name]()
    assert_fits(frame[F], frame.y, frame.w, frame.compute())


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["synchronous", "processes"])
def test_other_local_schedulers(name):
    frame = merged()
    with dask.config.set(scheduler=name, num_workers=2):
        model = proxel.Ridge().fit(TABLE[F], TABLE.y)
        assert model.score(frame[F], frame.y) == pytest.approx(model.score(TABLE[F], TABLE.y))


@pytest.mark.parametrize("name", ["shuffle", "unseeded"])
def test_the_null_model_of_a_score_gets_each_rows_own_offset(name):
    frame = FRAMES[name]()
    model = proxel.TweedieRegressor().fit(TABLE[F], TABLE.y + TABLE.w, offset=TABLE.w)
    expected = model.score(TABLE[F], TABLE.y + TABLE.w, offset=TABLE.w)
    assert model.score(frame[F], frame.y + frame.w, offset=frame.w) == pytest.approx(expected)


@pytest.mark.exhaustive
def test_columns_that_are_worked_on_apart(scheduler):
    frame = merged()
    kept = frame.w > 1
    assert_fits(frame[F][kept], frame.y[kept], frame.w[kept], TABLE[TABLE.w > 1])
    assert_fits(frame[F].repartition(npartitions=2), frame.y, frame.w)
    assert_fits(dd.concat([frame[["a"]], frame[["b", "c"]]], axis=1), frame.y, frame.w)
    assert_fits(frame[F] - frame[F].mean(), frame.y, frame.w)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("method", "broadcast"), [("disk", False), ("tasks", False), ("tasks", True)]
)
def test_a_merge_of_parquet_files(method, broadcast, tmp_path):
    dd.from_pandas(TABLE.assign(text="unused"), 12).to_parquet(tmp_path)
    frame = merged(dd.read_parquet(tmp_path), shuffle_method=method, broadcast=broadcast)
    assert_fits(frame[F], frame.y, frame.w)
    with pytest.raises(ValueError, match="cannot be matched"):
        proxel.Ridge().fit(frame[F].values, frame.y.values)


def test_a_function_of_parquet_files_beside_their_columns(tmp_path):
    dd.from_pandas(TABLE, 12).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)
    zero = frame.a.map_partitions(lambda block: 0 * block)
    assert_fits(frame[["a", "b"]].assign(c=frame.c + zero), frame.y + zero, frame.w)


@pytest.mark.exhaustive
def test_slices_of_one_array_and_a_persisted_frame(scheduler):
    whole = merged()[[*F, "y", "w"]].to_dask_array(lengths=True)
    assert_fits(whole[:, :3], whole[:, 3], whole[:, 4])
    kept = merged().persist()
    assert_fits(kept[F].values, kept.y, kept.w.compute().to_numpy())


@pytest.mark.exhaustive
def test_frames_sorted_apart_by_a_key_without_ties(scheduler):
    X, y = lazy().set_index("key")[F], dd.from_pandas(TABLE[["key", "y"]], 3).set_index("key").y
    assert_fits(X, y, w := TABLE.sort_values("key").w.to_numpy())
    frame = lazy().sort_values("key")
    assert_fits(frame[F], frame.y, w)


def test_an_array_rechunked_over_the_network_keeps_its_order(on_cluster):
    X = da.from_array(TABLE[F].to_numpy(), (N, 1)).rechunk((200, 3), method="p2p")
    assert_fits(X, TABLE.y, TABLE.w)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["merge", "set_index", "sort_values"])
@pytest.mark.parametrize(
    "take",
    [
        lambda frame: (frame[F].values, frame.y.values),
        lambda frame: (frame[F].to_dask_array(lengths=True), frame.y),
        lambda frame: (frame[F], frame.y.compute()),
        lambda frame: (frame[F], frame.y, frame.w.values),
        lambda frame: (frame[F].persist(), frame.y),
        lambda frame: (frame[F].compute(), frame.y),
        lambda frame: (TABLE[F], TABLE.y, frame.w),
    ],
)
def test_separate_computations_are_refused(scheduler, name, take):
    model, data = proxel.Ridge().fit(TABLE[F], TABLE.y), take(FRAMES[name]())
    for method in model.score, model.fit:
        with pytest.raises(ValueError, match=r"cannot be matched.*shuffle.*persist\(\)"):
            method(*data)


def test_an_index_in_another_order_is_refused():
    X, y = (dd.from_pandas(TABLE.sample(frac=1, random_state=k), 1, sort=False) for k in (0, 1))
    with pytest.raises(ValueError, match=r"index.*in another order"):
        proxel.Ridge().fit(X[F], y.y)


def test_data_that_changes_between_computations_is_refused():
    frame = FRAMES["unseeded"]()
    with pytest.raises(ValueError, match="computed the data again"):
        proxel.Ridge().fit(frame[F].values, TABLE.y)


@pytest.mark.exhaustive
@pytest.mark.parametrize("is_cached", [True, False])
def test_a_shuffle_is_redone_after_a_worker_is_lost(on_cluster, is_cached, monkeypatch):
    monkeypatch.setattr(rows, "_CACHED_SHARE", 0.4 * is_cached)
    on_cluster.wait_for_workers(2, timeout=60)
    victims, frame = list(on_cluster.run(os.getpid).values())[:1], merged()

    def kill(_):
        while victims:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    ours = proxel.LogisticRegression(tol=1e-10, callback=kill).fit(frame[F], frame.y > 0)
    theirs = linear_model.LogisticRegression(tol=1e-10).fit(TABLE[F], TABLE.y > 0)
    assert (victims, ours.n_iter_[0] > 2) == ([], True)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-3)


@pytest.mark.exhaustive
def test_every_kind_of_score():
    frame, labels = merged(), TABLE.y > 0
    for model in proxel.LogisticRegression(), proxel.MLPClassifier(3, random_state=0):
        accuracy = np.mean(model.fit(TABLE[F], labels).predict(TABLE[F]) == labels)
        assert model.score(frame[F], frame.y > 0) == pytest.approx(accuracy)
    model = proxel.LogisticRegressionCV(Cs=2, cv=2, scoring="roc_auc").fit(TABLE[F], labels)
    area = metrics.roc_auc_score(labels, model.decision_function(TABLE[F]), sample_weight=TABLE.w)
    assert model.score(frame[F], frame.y > 0, frame.w) == pytest.approx(area)
    model = proxel.LassoCV(cv=2).fit(TABLE[F], TABLE.y)
    explained = metrics.r2_score(TABLE.y, model.predict(TABLE[F]))
    assert model.score(frame[F], frame.y) == pytest.approx(explained)


@pytest.mark.filterwarnings("error:X depends")
@pytest.mark.parametrize("method", ["predict", "predict_proba"])
def test_predictions_warn_of_a_shuffle_and_both_remedies_work(scheduler, method):
    predict = getattr(proxel.LogisticRegression().fit(TABLE[F], TABLE.y > 0), method)
    expected = predict(TABLE.sort_values("key")[F]).reshape(N, -1)[:, -1]
    with pytest.warns(UserWarning, match="may not line up"):
        predict(merged()[F])
    kept = merged().persist()
    found = predict(kept[F]).compute().reshape(N, -1)[:, -1]
    np.testing.assert_allclose(found[np.argsort(kept.key.compute())], expected)
    beside = merged().map_partitions(
        lambda block: block.assign(p=predict(block[F]).reshape(len(block), -1)[:, -1])
    )
    np.testing.assert_allclose(beside.compute().sort_values("key").p, expected)


@pytest.mark.parametrize("chunks", [None, 250])
@pytest.mark.parametrize("target_chunks", [None, 100])
def test_xarray_with_and_without_dask_behind_it(chunks, target_chunks):
    X = xr.DataArray(TABLE[F].to_numpy())
    y, w = xr.DataArray(TABLE.y.to_numpy()), xr.DataArray(TABLE.w.to_numpy())
    X = X.chunk(chunks) if chunks else X
    y = y.chunk(target_chunks) if target_chunks else y
    assert isinstance(assert_fits(X, y, w).predict(X), da.Array if chunks else np.ndarray)
