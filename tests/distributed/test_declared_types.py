"""A Dask frame's types and index mean what they mean in memory."""

import datetime

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model, model_selection

import proxel

pytestmark = pytest.mark.filterwarnings("error:Column")

RNG = np.random.default_rng(0)
N = 200
F = ["a", "b"]
LEVELS = ["low", "mid", "high"]
TABLE = pd.DataFrame(RNG.normal(size=(N, 2)), columns=F).assign(
    y=lambda t: 3 * t.a - 2 * t.b + RNG.normal(size=N),
    w=RNG.uniform(0.1, 3, N),
    offset=RNG.normal(size=N),
)
DAYS = RNG.integers(50, size=N)
INDEXES = {
    "permuted": RNG.permutation(N),
    "subset": RNG.permutation(3 * N)[:N],
    "text": [f"r{k}" for k in RNG.permutation(N)],
    "dates": pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(RNG.permutation(N), "D"),
}


def assert_same_encoding(lazy, frame):
    model = proxel.Ridge(tol=1e-12).fit(lazy, TABLE.y.to_numpy())
    reference = proxel.Ridge().fit(frame, TABLE.y)
    for key in "name", "categories", "type":
        found, expected = (
            [each.get(key) for each in fit.encoding_["features"]] for fit in (model, reference)
        )
        assert found == expected
    np.testing.assert_allclose(model.predict(lazy).compute(), reference.predict(frame), atol=1e-4)
    assert model.score(lazy, TABLE.y.to_numpy()) == pytest.approx(reference.score(frame, TABLE.y))
    return model


@pytest.mark.parametrize("index", INDEXES)
def test_pandas_targets_weights_and_offsets_are_matched_by_index(index):
    table = TABLE.set_axis(INDEXES[index])
    X = dd.from_pandas(table[F], 4)
    w = table.w.sample(frac=1, random_state=0)
    theirs = linear_model.LinearRegression().fit(table[F], table.y - table.offset, table.w)
    ours = proxel.LinearRegressor(penalty=None, tol=1e-10).fit(X, table.y, w, offset=table.offset)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    expected = ours.score(table[F], table.y, table.w, offset=table.offset)
    assert ours.score(X, table.y, w, offset=table.offset) == pytest.approx(expected)
    rows = table.sort_index()
    np.testing.assert_allclose(
        ours.predict(X, table.offset).compute(), ours.predict(rows[F], rows.offset)
    )


@pytest.mark.exhaustive
def test_searches_classes_and_several_targets_are_matched_by_index(on_cluster):
    table = TABLE.set_axis(INDEXES["subset"])
    rows = table.sort_index()
    X = dd.from_pandas(table[F], 3)
    for make, target in (
        (lambda: proxel.LassoCV(cv=3, tol=1e-10), lambda t: t.y),
        (lambda: proxel.Ridge(tol=1e-12), lambda t: t[["y", "offset"]]),
        (lambda: proxel.LogisticRegression(tol=1e-10), lambda t: (t.y > 0).astype("category")),
    ):
        found = make().fit(X, target(table), table.w)
        np.testing.assert_allclose(
            found.coef_, make().fit(rows[F], target(rows), rows.w).coef_, atol=1e-3
        )


@pytest.mark.parametrize(
    ("of_X", "of_y", "cause"),
    [
        (INDEXES["subset"], np.arange(N), "lacks the label"),
        (INDEXES["dates"], np.arange(N), "lacks the label"),
        (np.arange(N), INDEXES["subset"], "lacks the label"),
        (DAYS, DAYS, "labels repeat"),
    ],
)
def test_indexes_that_do_not_match_are_refused(of_X, of_y, cause):
    X = dd.from_pandas(TABLE[F].set_axis(of_X), 3)
    model = proxel.Ridge().fit(TABLE[F], TABLE.y)
    for method in model.score, model.fit:
        with pytest.raises(ValueError, match=f"cannot be matched by their index: .*{cause}"):
            method(X, TABLE.y.set_axis(of_y))


def test_a_mere_count_does_not_reorder_the_targets():
    X = dd.from_pandas(TABLE[F].set_axis(INDEXES["permuted"]), 3, sort=False)
    with pytest.raises(ValueError, match="only counts its rows"):
        proxel.Ridge().fit(X, TABLE.y)


def test_equal_indexes_and_counts_are_matched_by_position():
    expected = linear_model.Ridge().fit(TABLE[F], TABLE.y).coef_
    repeated = TABLE.set_axis(DAYS)
    for X, y in (
        (dd.from_pandas(TABLE[F], 3).reset_index(drop=True), TABLE.y),
        (dd.from_pandas(repeated[F], 3, sort=False), repeated.y),
    ):
        np.testing.assert_allclose(proxel.Ridge(tol=1e-12).fit(X, y).coef_, expected, atol=1e-5)


def test_rows_that_move_after_they_were_matched_are_refused():
    X = dd.from_pandas(TABLE[F], 2).map_partitions(lambda block: block.sample(frac=1))
    with pytest.raises(ValueError, match="computed the data again"):
        proxel.Ridge().fit(X, TABLE.y[::-1])


def test_a_sorted_dask_target_beside_a_pandas_frame_is_refused():
    table = TABLE.set_axis(INDEXES["subset"])
    model = proxel.Ridge().fit(table[F], dd.from_pandas(table.y, 2, sort=False))
    for method in model.score, model.fit:
        with pytest.raises(ValueError, match="index of X in another order"):
            method(table[F], dd.from_pandas(table.y, 2))


def test_paths_and_groups_are_matched_by_index():
    table = TABLE.assign(group=DAYS).set_axis(INDEXES["subset"])
    X = dd.from_pandas(table[F], 3)
    ours, theirs = (proxel.lasso_path(each, table.y, alphas=[0.1])[1] for each in (X, table[F]))
    np.testing.assert_allclose(ours, theirs, atol=1e-3)
    search = proxel.LassoCV(cv=model_selection.GroupKFold(3), tol=1e-10)
    ours, theirs = (
        search.fit(each, table.y, groups=table.group).mse_path_ for each in (X, table[F])
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-4)


def test_sorted_dask_data_beside_any_pandas_frame_is_refused():
    table = TABLE.assign(t=np.resize(LEVELS, N)).set_axis(INDEXES["subset"])
    lazy = dd.from_pandas(table, 2)
    for model in proxel.Ridge(), proxel.LassoCV():
        for y, w in (lazy.y, None), (table.y, lazy.w):
            with pytest.raises(ValueError, match="index of X in another order"):
                model.fit(table[[*F, "t"]], y, w)


START = datetime.datetime(2024, 1, 1, 6)
OBJECTS = {
    "days": [START.date() + datetime.timedelta(int(k)) for k in DAYS],
    "times": [START + datetime.timedelta(k / 4) for k in DAYS],
    "zones": [START.replace(tzinfo=datetime.UTC) + datetime.timedelta(int(k)) for k in DAYS],
    "booleans": (DAYS > 20).tolist(),
}


@pytest.mark.parametrize("kind", OBJECTS)
def test_a_column_of_objects_is_one_feature(kind, tmp_path):
    frame = pd.DataFrame({"c": pd.Series(OBJECTS[kind], dtype=object), "t": np.resize(LEVELS, N)})
    frame.to_parquet(tmp_path / "t.parquet")
    lazy = dd.from_pandas(frame, 3)
    for each in lazy, dd.read_parquet(tmp_path / "t.parquet"):
        assert len(assert_same_encoding(each, frame).coef_) == 1 + len(LEVELS)
    assert_same_encoding(lazy.rename(columns={"c": "d"}), frame.rename(columns={"c": "d"}))


def test_text_stays_text_beside_dates():
    frame = pd.DataFrame(
        {"day": OBJECTS["days"], "text": np.resize(["2024-01-01", "2024-05-01"], N)}
    )
    with pytest.warns(UserWarning, match="'text' is text .* looks like dates"):
        assert len(assert_same_encoding(dd.from_pandas(frame, 3), frame).coef_) == 3


def test_known_and_unknown_categories_keep_their_order(tmp_path):
    codes = np.sort(DAYS % 3)[::-1]  # So that no partition has them all.
    frame = pd.DataFrame(
        {
            "level": pd.Categorical.from_codes(codes, LEVELS, ordered=True),
            "zone": pd.Categorical.from_codes(codes, [4, 10, 200]),
        }
    )
    known = dd.from_pandas(frame, 5)
    known.to_parquet(tmp_path)
    trimmed = known.assign(level=known.level.cat.as_unknown()).map_partitions(
        lambda block: block.assign(level=block.level.cat.remove_unused_categories())
    )
    cast = known.astype({"zone": int}).astype({"zone": "category"})
    for lazy in known, dd.read_parquet(tmp_path), trimmed, cast:
        features = assert_same_encoding(lazy, frame).encoding_["features"]
        assert [each["categories"] for each in features] == [LEVELS, ["4", "10", "200"]]


def test_an_index_that_became_a_column_is_no_feature(tmp_path):
    dd.from_pandas(TABLE[F], 2).to_parquet(tmp_path)
    lazy = dd.read_parquet(tmp_path, index=False)
    lazy = lazy.assign(__null_dask_index__=lazy.index)
    model = proxel.Ridge().fit(lazy, TABLE.y.to_numpy())
    assert (list(model.feature_names_in_), len(model.coef_)) == (F, 2)


def test_warnings_reach_the_driver(on_cluster):
    frame = pd.DataFrame(
        {"zone": ["7"] * (N - 1) + ["007"], "when": pd.to_datetime(DAYS, unit="D")}
    )
    with pytest.warns(UserWarning, match="'zone' is text .* codes, such as '007'"):
        model = proxel.Ridge().fit(dd.from_pandas(frame, 3), TABLE.y)
    changed = dd.from_pandas(frame.assign(when=DAYS), 3)
    for call in model.predict, lambda X: model.score(X, TABLE.y):
        with pytest.warns(UserWarning, match="'when' held dates in fit, and now holds numbers"):
            call(changed)
