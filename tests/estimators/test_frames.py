"""Frames with text, categories, booleans and dates, against an encoding by pandas."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure
from sklearn import linear_model

import proxel
from proxel import LinearProblem, losses, penalties
from proxel.frames.reading import learn_frame

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "income": RNG.normal(5e4, 1e4, 90),
        "city": RNG.choice(["Oslo", "São Paulo", "$x^2$"], 90),
        "grade": pd.Categorical(RNG.choice([3, 1, 2], 90), categories=[3, 2, 1, 0]),
        "owns": RNG.random(90) < 0.5,
        "since": pd.to_datetime("2020-01-01") + pd.to_timedelta(RNG.integers(0, 9, 90), "D"),
    }
)
Y = (FRAME.income / 4e3 + (FRAME.city == "Oslo") + RNG.normal(size=90) / 9).to_numpy()
DUMMIES = pd.get_dummies(
    FRAME.assign(grade=FRAME.grade.astype(str), since=(FRAME.since - pd.Timestamp(0)).dt.days),
    prefix_sep="=",
).astype(float)


def as_polars(frame):
    plain = pl.from_pandas(frame.astype({"grade": str}) if "grade" in frame else frame)
    return plain.with_columns(pl.col("grade").cast(pl.Categorical))


KINDS = [pd.DataFrame, as_polars, lambda frame: pa.table(as_polars(frame).to_arrow())]


@pytest.mark.parametrize("at_predict", KINDS)
@pytest.mark.parametrize("at_fit", KINDS)
def test_columns_are_encoded_and_found_by_name(at_fit, at_predict):
    model, expected = proxel.Ridge().fit(at_fit(FRAME), Y), linear_model.Ridge().fit(DUMMIES, Y)
    assert model.coefficients() == pytest.approx(dict(zip(DUMMIES, expected.coef_, strict=True)))
    assert list(model.feature_names_in_) == list(FRAME)
    assert model.n_features_in_ == 5
    few = (FRAME.city == "Oslo").to_numpy()
    shuffled = FRAME[few].iloc[:, ::-1].assign(extra="ignored")
    np.testing.assert_allclose(model.predict(at_predict(shuffled)), expected.predict(DUMMIES[few]))


def test_the_largest_effect_comes_first_and_the_table_prints():
    table = proxel.Ridge().fit(FRAME, Y).coefficients()
    assert list(table)[:2] == ["income", "city=Oslo"]
    header, first, *_ = str(table).splitlines()
    assert header.split() == ["feature", "coefficient"]
    assert float(first.split()[1]) == pytest.approx(1 / 4e3, rel=0.05)
    classes = proxel.LogisticRegression().fit(FRAME[["owns", "city"]], FRAME.city).coefficients()
    assert np.argmax(classes["city=Oslo"]) == 1
    assert "São Paulo" in str(classes).splitlines()[0]
    unnamed = proxel.Ridge().fit([[1.0, 0], [0, 1], [0, 0]], [1, 9, 0])
    assert list(unnamed.coefficients()) == ["x1", "x0"]


@pytest.mark.parametrize("name", list(FRAME))
def test_a_missing_value_names_its_column(name):
    holed = FRAME.assign(**{name: FRAME[name].where(FRAME.index != 7)})
    model = proxel.Ridge().fit(FRAME, Y)
    for call in model.predict, lambda frame: proxel.Ridge().fit(frame, Y):
        with pytest.raises(ValueError, match=f"Column '{name}' .* NaN .* index 7"):
            call(holed)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_so_it_does_in_a_frame_of_numbers(kind):
    good, holed = (kind({"a": [1.0, 2.0, 4.0], "b": [0.0, last, 1.0]}) for last in (1.0, np.nan))
    for call in (
        proxel.Ridge().fit(good, [1, 2, 3]).predict,
        lambda frame: proxel.Ridge().fit(frame, [1, 2, 3]),
        lambda frame: LinearProblem(frame, [1, 2, 3], losses.Squared()),
    ):
        with pytest.raises(ValueError, match=r"Column 'b' .* NaN"):
            call(holed)


def test_new_rows_that_do_not_fit():
    model = proxel.Ridge().fit(FRAME, Y)
    with pytest.raises(ValueError, match="no column named 'city'"):
        model.predict(FRAME.drop(columns="city"))
    with pytest.raises(ValueError, match="'income' held numbers"):
        model.predict(FRAME.assign(income="high"))
    with pytest.raises(ValueError, match="must be a data frame"):
        model.predict(np.ones((2, 5)))
    with pytest.warns(UserWarning, match="'city' .* 'Rome', in 90 rows"):
        unseen = model.predict(FRAME.assign(city="Rome"))
    in_oslo = model.predict(FRAME.assign(city="Oslo"))
    np.testing.assert_allclose(in_oslo - unseen, model.coefficients()["city=Oslo"])
    np.testing.assert_allclose(model.predict(FRAME.astype({"grade": float})), model.predict(FRAME))
    assert model.fit(np.eye(3), [1, 2, 3]).predict(np.eye(3)).shape == (3,)


def test_text_that_is_all_numbers_stays_numbers_and_many_categories_are_sparse():
    frame = pd.DataFrame({"a": ["1.5", "2", "-3"], "b": [1, "x", 2.5]})
    matrix, features = learn_frame(frame)
    assert [each["categories"] for each in features] == [None, ["1", "2.5", "x"]]
    assert matrix.tolist() == [[1.5, 1, 0, 0], [2, 0, 0, 1], [-3, 0, 1, 0]]
    matrix, _ = learn_frame(pd.DataFrame({"id": [f"n{k:02}" for k in range(50)]}))
    assert sp.issparse(matrix)
    np.testing.assert_array_equal(matrix.toarray(), np.eye(50))


def test_a_group_penalty_takes_each_column_as_a_group(tmp_path):
    model = proxel.LinearRegressor(penalty=penalties.GroupL1(0.1), standardize=True).fit(FRAME, Y)
    used = {name for name, value in model.coefficients().items() if value}
    assert used == {"income", *DUMMIES.filter(like="city")}
    proxel.save(model, tmp_path / "model")
    loaded = proxel.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict(FRAME.iloc[:, ::-1]), model.predict(FRAME))
    assert list(loaded.coefficients().items()) == list(model.coefficients().items())
    with pytest.raises(ValueError, match="needs groups, unless X is a data frame"):
        model.fit(DUMMIES.to_numpy(), Y)


def test_a_path_has_names_predicts_and_is_a_table():
    problem = LinearProblem(FRAME, Y, losses.Poisson(), penalties.L1(1.0), fit_intercept=True)
    path = pickle.loads(pickle.dumps(proxel.solve_path(problem, 6, standardize=True, tol=1e-12)))
    model = proxel.LinearRegressor("poisson", "l1", alpha=path.scales[3], standardize=True)
    model.set_params(tol=1e-12).fit(FRAME, Y)
    predicted = path.predict(FRAME.iloc[:, ::-1])
    np.testing.assert_allclose(predicted[:, 3], model.predict(FRAME), rtol=1e-4)
    table = pd.DataFrame(path.table())
    assert sorted(path.feature_names) == sorted(DUMMIES)
    assert table["city=Oslo"][3] == pytest.approx(model.coefficients()["city=Oslo"], rel=1e-3)
    assert table["(intercept)"][0] == pytest.approx(np.log(Y.mean()))
    assert len(str(path.table()).splitlines()) == 8
    ax = proxel.plot(path, ax=Figure().subplots())
    assert ax.get_legend().get_texts()[0].get_text() == "income"  # The strongest effect.
