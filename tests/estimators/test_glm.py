"""The Poisson, Gamma and Tweedie estimators, against scikit-learn on its diabetes data."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize_scalar
from sklearn import linear_model
from sklearn.datasets import load_diabetes
from sklearn.metrics import mean_tweedie_deviance, r2_score

import proxel
from proxel import losses, penalties

RAW, Y = load_diabetes(return_X_y=True, scaled=False)
X, Y = (RAW - RAW.mean(axis=0)) / RAW.std(axis=0), Y / 100
WEIGHTS, OFFSET = np.random.default_rng(0).integers(0, 4, len(Y)), np.sin(np.arange(len(Y))) / 3
TWEEDIES = [(0, "auto"), (1, "auto"), (1.5, "auto"), (2, "log")]
NONCONVEX = [(0, "log"), (0.5, "auto"), (3, "auto"), (-1, "auto"), (1, "identity"), (2, "identity")]


@pytest.mark.filterwarnings("ignore")  # scikit-learn's steps leave the identity link's domain.
@pytest.mark.parametrize("alpha", [0, 0.1])
@pytest.mark.parametrize(
    ("name", "options"),
    [("PoissonRegressor", {}), ("GammaRegressor", {})]
    + [("TweedieRegressor", {"power": p, "link": link}) for p, link in TWEEDIES + NONCONVEX],
)
def test_the_model_is_scikit_learns(name, options, alpha):
    theirs = getattr(linear_model, name)(alpha=alpha, solver="newton-cholesky", tol=1e-12)
    theirs.set_params(**options).fit(X, Y, WEIGHTS)
    is_convex = tuple(options.values()) not in NONCONVEX
    for layout in np.asarray, sp.csr_array:
        ours = getattr(proxel, name)(alpha=alpha, tol=1e-11, **options).fit(layout(X), Y, WEIGHTS)
        assert ours.result_.success
        assert (ours.result_.gap is not None) == (is_convex and alpha > 0)
        np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=2e-5)
        np.testing.assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-4)
        assert ours.score(X, Y, WEIGHTS) == pytest.approx(theirs.score(X, Y, WEIGHTS), abs=1e-5)


@pytest.mark.parametrize(("power", "link"), [*TWEEDIES, (3, "auto"), (2, "identity")])
def test_an_offset_is_part_of_the_margin(power, link):
    model = proxel.TweedieRegressor(power=power, link=link, alpha=0.1, tol=1e-12)
    means = model.fit(X, Y, offset=OFFSET).predict(X, OFFSET)
    slopes = (means - Y) / means**power * (means if model.link_ == "log" else 1)
    np.testing.assert_allclose(X.T @ slopes / len(Y), -0.1 * model.coef_, atol=1e-6)
    assert abs(slopes.mean()) < 1e-6

    def deviance(means):
        return mean_tweedie_deviance(Y, means, sample_weight=WEIGHTS, power=power)

    mean_of = np.exp if model.link_ == "log" else np.asarray
    bounds = (-1, 1) if model.link_ == "log" else (0.5, 3)
    null = minimize_scalar(lambda b: deviance(mean_of(b + OFFSET)), bounds=bounds).fun
    explained = 1 - deviance(means) / null
    assert model.score(X, Y, WEIGHTS, offset=OFFSET) == pytest.approx(explained)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("power", [1.5, 2, 3])
def test_the_units_of_the_target_move_only_the_intercept(power, unit):
    plain = proxel.TweedieRegressor(power=power, alpha=0.1).fit(X, Y)
    model = proxel.TweedieRegressor(power=power, alpha=0.1 * unit ** (2 - power)).fit(X, unit * Y)
    np.testing.assert_allclose(model.predict(X), unit * plain.predict(X), rtol=1e-4)


@pytest.mark.parametrize("alpha", [0, 1])
@pytest.mark.parametrize("power", [1, 1.5, 2, 3])
def test_a_constant_target_is_fitted_and_scored(power, alpha):
    for level in 0.1, 7.0, 1e9 / 7:
        y = np.full(len(Y), level)
        model = proxel.TweedieRegressor(power=power, alpha=alpha).fit(X, y, WEIGHTS)
        np.testing.assert_allclose(model.predict(X), level)
        assert (model.score(X, y), model.score(X, 2 * y)) == (1, 0)


def test_standardising_and_frames():
    frame = pd.DataFrame({"bmi": RAW[:, 2], "sex": np.where(RAW[:, 1] > 1, "b", "a")})
    model = proxel.GammaRegressor(alpha=0.1, standardize=True, tol=1e-12).fit(frame, Y)
    scaled = np.column_stack([X[:, 2], -X[:, 1], X[:, 1]])
    theirs = linear_model.GammaRegressor(alpha=0.1, tol=1e-10).fit(scaled, Y)
    np.testing.assert_allclose(model.predict(frame), theirs.predict(scaled), rtol=1e-5)
    assert set(model.coefficients()) == {"bmi", "sex=a", "sex=b"}


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "loss"),
    [
        ("gamma", losses.Gamma()),
        ("tweedie", losses.Tweedie(1.5)),
        ("negative_binomial", losses.NegativeBinomial(1)),
    ],
)
def test_the_general_regressor_knows_the_names_and_scores_with_an_offset(name, loss, tmp_path):
    frame = pd.DataFrame({"bmi": X[:, 2], "ward": np.array(list("abc"))[np.arange(len(Y)) % 3]})
    named = proxel.LinearRegressor(name, "group", alpha=0.05).fit(frame, Y, offset=OFFSET)
    given = proxel.LinearRegressor(loss, penalties.GroupL1(0.05, [0, 1, 1, 1]))
    proxel.save(given.fit(frame, Y, offset=OFFSET), tmp_path / "model")
    means = np.exp(named.coef_[0] * X[:, 2] + named.intercept_ + OFFSET)
    assert named.coef_.astype(bool).tolist() == [True, False, False, False]
    np.testing.assert_allclose(proxel.load(tmp_path / "model").predict(frame, OFFSET), means)
    assert named.score(frame, Y, offset=OFFSET) == pytest.approx(r2_score(Y, means))


@pytest.mark.parametrize(
    ("model", "y", "complaint"),
    [
        (proxel.GammaRegressor(), Y * (Y > 0.3), "Gamma needs positive targets"),
        (proxel.PoissonRegressor(), Y - 1, "at least 0"),
        (proxel.PoissonRegressor(alpha=-1), Y, "alpha must be"),
        (proxel.PoissonRegressor(), np.c_[Y, Y], "1d array"),
        (proxel.TweedieRegressor(link="logit"), Y, "Unknown link"),
        (proxel.TweedieRegressor(power="1"), Y, "power must be"),
        (proxel.TweedieRegressor(power=-1, fit_intercept=False), Y, "needs fit_intercept"),
        (proxel.LinearRegressor(penalty="group"), Y, "data frame"),
    ],
)
def test_bad_input(model, y, complaint):
    with pytest.raises(ValueError, match=complaint):
        model.fit(X, y)


def test_score_checks_its_targets():
    assert proxel.PoissonRegressor().fit(X, Y).score(X, 0 * Y) == 0
    with pytest.raises(ValueError, match="Gamma needs positive targets"):
        proxel.GammaRegressor().fit(X, Y).score(X, 0 * Y)
