"""A frame's types are believed: categories and their order, dates, and stored indexes."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn import linear_model

import proxel
from proxel import penalties
from proxel.frames.order import Order
from proxel.frames.reading import learn_frame

pytestmark = pytest.mark.filterwarnings("error:Column")

RNG = np.random.default_rng(0)
N = 120
BANDS = ["<25", "25-29", "30-35", ">35"]
CODES = RNG.integers(4, size=N)
TEXTS = np.array(BANDS)[CODES].tolist()
DAYS = RNG.integers(900, size=N)
WHEN = pd.Series(pd.Timestamp("2021-03-01") + pd.to_timedelta(DAYS, "D")).astype("datetime64[ns]")
X = RNG.normal(size=N)
Y = 0.02 * DAYS + X + CODES


def ridge_predictions(*columns):
    matrix = np.column_stack(columns)
    return linear_model.Ridge().fit(matrix, Y).predict(matrix)


def in_two_chunks():
    """Each has only some of the bands, so that only both together give the order."""
    chunks = (pa.DictionaryArray.from_arrays([0, 1, 2], BANDS[k : k + 3]) for k in (1, 0))
    return pa.table({"age": pa.chunked_array(chunks)})


BANDED = {
    "ordered": lambda: pd.DataFrame({"age": pd.Categorical(TEXTS, BANDS, ordered=True)}),
    "unordered": lambda: pd.DataFrame({"age": pd.Categorical(TEXTS, ["none", *BANDS])}),
    "enum": lambda: pl.DataFrame({"age": pl.Series(TEXTS, dtype=pl.Enum(BANDS))}),
    "arrow": lambda: pa.table({"age": pa.DictionaryArray.from_arrays(CODES, BANDS)}),
    "arrow in pandas": lambda: BANDED["arrow"]().to_pandas(types_mapper=pd.ArrowDtype),
    "chunks": in_two_chunks,
}


@pytest.mark.parametrize("form", BANDED)
def test_categories_keep_their_declared_order(form):
    frame = BANDED[form]()
    matrix, (feature,) = learn_frame(frame)
    assert feature["categories"] == BANDS
    codes = [1, 2, 3, 0, 1, 2] if form == "chunks" else CODES
    np.testing.assert_array_equal(matrix, np.eye(4)[codes])


def test_a_fused_penalty_joins_neighbouring_bands():
    counts = RNG.poisson(np.exp([0.6, 0.2, 0, -0.4])[CODES])
    found, expected = (
        proxel.LinearRegressor("poisson", penalties.TotalVariation(0.05))
        .fit(data, counts)
        .predict(data)
        for data in (BANDED["ordered"](), np.eye(4)[CODES])
    )
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_categories_without_a_declared_order_are_sorted():
    frame = pl.DataFrame({"age": pl.Series(TEXTS, dtype=pl.Categorical)})
    for form in frame, frame.to_arrow(), pd.DataFrame({"age": TEXTS}):
        assert learn_frame(form).features[0]["categories"] == sorted(BANDS)


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([[4, 200], [10], [4, 10]], [4, 10, 200]),
        (["mh", "lm"], list("lmh")),
        (["ba", "ab", "c"], list("abc")),
        ([["x", 1]], ["x", 1]),
    ],
)
def test_the_orders_of_parts_are_merged(parts, expected):
    order = Order()
    for part in parts:
        order |= Order.of(part)
    assert order.listed() == expected


def test_categories_are_found_in_any_type_and_order_at_predict():
    zone = np.array([4, 10, 200, 4])[CODES]
    train = pd.DataFrame({"zone": pd.Categorical(zone, [4, 7, 10, 200]), "x": X})
    model = proxel.Ridge().fit(train, Y)
    expected = ridge_predictions(zone[:, None] == [4, 10, 200], X)
    for column in pd.Categorical(zone, [200, 4, 10]), zone, zone * 1.0, zone.astype(str):
        np.testing.assert_allclose(model.predict(train.assign(zone=column)), expected)
    np.testing.assert_allclose(model.predict(pl.DataFrame({"x": X, "zone": zone})), expected)
    with pytest.warns(UserWarning, match="'zone' has categories that were not seen"):
        model.predict(train.assign(zone=7))


DATED = {
    **{unit: WHEN.astype(f"datetime64[{unit}]") for unit in ("s", "ms", "us", "ns")},
    "zone": WHEN.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "days": WHEN.dt.date,
    "objects": WHEN.astype(object),
    "numpy objects": pd.Series(list(WHEN.to_numpy("datetime64[D]")), dtype=object),
    "periods": WHEN.dt.to_period("D"),
    "arrow": WHEN.astype("date32[pyarrow]"),
}


@pytest.mark.parametrize("form", DATED)
def test_dates_are_days_in_any_resolution_zone_and_container(form):
    frame = pd.DataFrame({"when": DATED[form], "x": X})
    model = proxel.Ridge().fit(frame, Y)
    others = [frame.assign(when=column) for column in DATED.values()]
    others += [
        frame.assign(when=WHEN.dt.strftime("%Y-%m-%d")),
        frame.assign(when=DATED["zone"].astype(str)),
        frame.assign(when=WHEN.dt.strftime("%Y-%m-%dT%H:%M:%S.000000000")),
        pl.DataFrame({"when": WHEN.dt.date.tolist(), "x": X}),
        pa.Table.from_pandas(frame.assign(when=DATED["periods"])),
    ]
    for other in others:
        np.testing.assert_allclose(model.predict(other), ridge_predictions(DAYS, X), atol=1e-6)


def test_a_time_among_days_is_kept():
    moments = [datetime.date(1970, 1, 2), datetime.datetime(1970, 1, 3, 12)]
    assert learn_frame(pd.DataFrame({"when": moments})).matrix.tolist() == [[1], [2.5]]


def test_dates_as_categories_are_found_in_another_container():
    frame = pd.DataFrame({"when": pd.Categorical(WHEN[CODES].to_numpy())})
    model = proxel.Ridge().fit(frame, Y)
    days = pd.DataFrame({"when": WHEN[CODES].dt.date})
    np.testing.assert_allclose(model.predict(days), ridge_predictions(np.eye(4)[CODES]))


TYPED = {
    "numbers": pd.Series(DAYS),
    "dates": WHEN,
    "durations": WHEN - WHEN.min(),
    "booleans": pd.Series(DAYS > 400),
    "text": pd.Series(DAYS).astype(str),
    "categories": pd.Series(DAYS, dtype="category"),
}


@pytest.mark.parametrize("before", ["numbers", "dates", "durations", "booleans"])
@pytest.mark.parametrize("now", TYPED)
def test_a_new_type_at_predict_gets_a_warning(before, now, tmp_path):
    proxel.save(proxel.Ridge().fit(pd.DataFrame({"a": TYPED[before]}), Y), tmp_path / "m")
    model = proxel.load(tmp_path / "m")
    frame = pd.DataFrame({"a": TYPED[now]})
    if before == now:
        assert model.predict(frame).shape == (N,)
    else:
        with pytest.warns(UserWarning, match=f"'a' held {before} in fit, and now holds {now}"):
            model.predict(frame)


def test_booleans_may_come_as_zero_and_one_or_as_text():
    frame = pd.DataFrame({"a": DAYS > 400})
    model = proxel.Ridge().fit(frame, Y)
    for kind in int, float, str:
        np.testing.assert_allclose(model.predict(frame.astype(kind)), model.predict(frame))


@pytest.mark.parametrize(
    ("name", "texts"),
    [
        ("zone", ["4", "10", "007"]),
        ("zone", ["10115", "80331", "20095"]),
        ("zone", ["1", "2", "9007199254740993"]),
        ("shop_id", ["1", "22", "3"]),
    ],
)
@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_text_that_looks_like_codes_gets_a_warning(name, texts, kind):
    with pytest.warns(UserWarning, match=f"'{name}' is text .* looks like codes"):
        matrix, _ = learn_frame(kind({name: texts}))
    assert matrix[:, 0].tolist() == list(map(float, texts))


def test_text_that_looks_like_quantities_gets_none():
    frame = pd.DataFrame({"a": ["0.5", "0", "12"], "b": ["1999", "2004", "2010"]})
    assert learn_frame(frame).matrix.tolist() == [[0.5, 1999], [0, 2004], [12, 2010]]


def test_text_that_looks_like_dates_gets_a_warning():
    with pytest.warns(UserWarning, match="'day' is text .* looks like dates"):
        learn_frame(pd.DataFrame({"day": ["2024-01-01", "2024-01-02"]}))


@pytest.mark.parametrize("names", [[None], ["row"], ["row", None]])
def test_a_stored_index_is_no_feature(names):
    index = pd.MultiIndex.from_arrays([RNG.permutation(N) for _ in names], names=names)
    table = pa.Table.from_pandas(pd.DataFrame({"x": X}, index))
    assert table.num_columns == 1 + len(names)
    for frame in [table, pl.from_arrow(table)] if names == [None] else [table]:
        model = proxel.Ridge().fit(frame, Y)
        assert (model.feature_names_in_.tolist(), model.n_features_in_) == (["x"], 1)
        np.testing.assert_allclose(model.predict(frame), ridge_predictions(X))


def test_an_earlier_model_keeps_its_encoding():
    """It has sorted categories, an index among its features, and no record of types."""
    days = (WHEN - pd.Timestamp(0)).dt.days
    rows = RNG.permutation(N)
    matrix = np.column_stack([np.array(TEXTS)[:, None] == sorted(BANDS), days, rows])
    model = proxel.Ridge().fit(matrix, Y)
    expected = model.predict(matrix)
    features = [
        {"name": "age", "categories": sorted(BANDS), "fill": 0},
        {"name": "when", "categories": None, "fill": 0.0},
        {"name": "__index_level_0__", "categories": None, "fill": 0.0},
    ]
    model.encoding_ = {"target": None, "features": features, "first_index": -1, "means": None}
    table = pa.Table.from_pandas(BANDED["ordered"]().assign(when=WHEN).set_axis(rows))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).predict(table), expected)
