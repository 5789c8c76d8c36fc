"""A label of a stratum or a class comes back from a model file, or `save` refuses it."""

import datetime as dt
import enum
import sys
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest

import proxel

pytestmark = pytest.mark.filterwarnings("error:A model file")
rng = np.random.default_rng(0)
X = rng.normal(size=(40, 2))
Y = np.column_stack([rng.exponential(np.exp(-X[:, 0])), np.ones(40)])
WHICH = np.arange(40) % 2
ZURICH = ZoneInfo("Europe/Zurich")
DAYS = pd.to_datetime(["2020-01-01", "2021-07-01"])


class Stage(enum.IntEnum):
    EARLY = 1
    LATE = 2


class Arm(enum.Enum):
    CONTROL = 1
    TREATED = 2

    def __lt__(self, other):
        return self.value < other.value


@dataclass(frozen=True, order=True)
class Ward:
    number: int


class Day(dt.date):
    pass


PAIRS = {
    "bytes": [b"a\0", b"\xff"],
    "decimals": [Decimal("0.10"), Decimal("1E+30")],
    "fractions": [Fraction(1, 3), Fraction(10**30, 7)],
    "mixed numbers": [Decimal("0.1"), 2**70],
    "uuids": [UUID(int=1), UUID(int=2)],
    "sets": [frozenset("a"), frozenset("ab")],
    "dates": list(DAYS.date),
    "times": [dt.time(8, 0, 0, 1), dt.time(20)],
    "times in a zone": [dt.time(8, tzinfo=dt.UTC), dt.time(20, tzinfo=dt.UTC)],
    "a repeated hour": [
        dt.datetime(2020, 10, 25, 2, 30, tzinfo=ZURICH, fold=1),
        dt.datetime(2021, 1, 1, tzinfo=dt.timezone(dt.timedelta(hours=-3))),
    ],
    "durations": [dt.timedelta(-1, 2, 3), dt.timedelta(400)],
    "tuples": [("a", DAYS.date[0], (b"x",)), ("b", DAYS.date[1], (b"y",))],
    "numpy dates": [np.datetime64("2020-01"), np.datetime64("2020-02")],
    "numpy durations": [np.timedelta64(1, "ns"), np.timedelta64(2, "ns")],
    "numpy bytes": [np.bytes_(b"a"), np.bytes_(b"b")],
    "long doubles": [np.longdouble(1) / 3, np.longdouble(2) / 3],
    "timestamps": list(DAYS + pd.Timedelta(1, "ns")),
    "timestamps in a zone": list(DAYS.tz_localize(ZURICH)),
    "pandas durations": list(pd.to_timedelta([1, 2], "ns")),
    "periods": list(DAYS.to_period("Q")),
    "intervals": [pd.Interval(-np.inf, 0.5, "left"), pd.Interval(0.5, np.inf, "left")],
    "intervals of dates": list(pd.interval_range(DAYS[0], periods=2)),
}


def as_column(pair):
    return np.fromiter(pair, object)[WHICH]


def reloaded(model, folder):
    proxel.save(model, folder / "model")
    return proxel.load(folder / "model")


def check_strata(strata, folder):
    model = proxel.CoxRegression(0.01).fit(X, Y, strata=strata)
    loaded = reloaded(model, folder)
    assert list(loaded.baseline_survival_) == model.strata_
    np.testing.assert_array_equal(
        loaded.predict_survival_function(X, True, strata=strata),
        model.predict_survival_function(X, True, strata=strata),
    )
    return loaded


@pytest.mark.parametrize("name", PAIRS)
def test_strata_come_back_with_their_types(name, tmp_path):
    loaded = check_strata(as_column(PAIRS[name]), tmp_path)
    assert loaded.strata_ == PAIRS[name]
    assert list(map(type, loaded.strata_)) == list(map(type, PAIRS[name]))


@pytest.mark.parametrize(
    "strata",
    [
        pd.cut(WHICH, [-1, 0, 1]),
        pd.qcut(X[:, 1], 2),
        pd.Series(DAYS[WHICH]),
        pd.Series(DAYS[WHICH]).dt.tz_localize("dateutil/Europe/Zurich"),
        pd.DataFrame({"age": pd.cut(X[:, 1], [-9, 0, 9]), "day": DAYS[WHICH]}),
        pl.Series(list(DAYS.date[WHICH])),
        pl.Series([dt.time(hour) for hour in WHICH]),
        np.array([b"a", b"b"])[WHICH],
        as_column(Stage),
    ],
)
def test_strata_as_users_have_them(strata, tmp_path):
    check_strata(strata, tmp_path)


@pytest.mark.parametrize(
    "pair",
    [Arm, [Ward(1), Ward(2)], [(1, Ward(1)), (2, Ward(2))], [Day(2020, 1, 1), Day(2020, 1, 2)]],
)
def test_other_strata_are_refused_and_the_old_file_stays(pair, tmp_path):
    (path := tmp_path / "model").write_bytes(b"old")
    model = proxel.CoxRegression(0.01).fit(X, Y, strata=as_column(pair))
    with pytest.raises(ValueError, match=r"cannot hold the label .* of strata_"):
        proxel.save(model, path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    "classes",
    [
        DAYS.to_numpy(),
        np.array([1, 2], "m8[D]"),
        np.array([1, 2], np.longdouble),
        np.array(["a\0", "\ud800"], object),
    ],
)
def test_classes_come_back_also_as_the_keys_of_dictionaries(classes, tmp_path):
    model = proxel.LogisticRegressionCV(Cs=[1.0], cv=[(np.arange(30), np.arange(30, 40))])
    loaded = reloaded(model.fit(X, classes[WHICH]), tmp_path)
    assert loaded.classes_.dtype == classes.dtype
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))
    np.testing.assert_array_equal(loaded.scores_[classes[1]], model.scores_[classes[1]])


def test_other_classes_are_refused(tmp_path):
    model = proxel.LogisticRegression().fit(X, WHICH)
    model.classes_ = np.fromiter(Arm, object)
    with pytest.raises(ValueError, match="of classes_, whose type is Arm"):
        proxel.save(model, tmp_path / "model")


def test_labels_of_pandas_ask_for_it(tmp_path, monkeypatch):
    check_strata(pd.cut(WHICH, [-1, 0, 1]), tmp_path)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ValueError, match="labels that need pandas"):
        proxel.load(tmp_path / "model")
