"""The model without features keeps the offset, in D² and in cross-validation."""

import dask.array as da
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import huber, xlogy
from sklearn.metrics import mean_pinball_loss, mean_tweedie_deviance

import proxel
from proxel import losses

rng = np.random.default_rng(8)
X = rng.normal(size=(300, 2))
EXPOSURE = rng.lognormal(2, 1, 300)
OFFSET = np.log(EXPOSURE)
Y = rng.gamma(4, EXPOSURE / 4)
WEIGHTS = rng.integers(0, 4, 300) * 1.0
ALL = np.arange(300)
PLACES = [np.asarray, lambda values: da.from_array(values, (70, *[-1] * (values.ndim - 1)))]


def least(function, bounds=(-3, 3)):
    return minimize_scalar(function, bounds=bounds, options={"xatol": 1e-11})


def tweedie(power):
    return lambda y, z, weights: mean_tweedie_deviance(
        y, np.exp(z), sample_weight=weights, power=power
    )


@pytest.mark.parametrize("place", PLACES, ids=["memory", "dask"])
@pytest.mark.parametrize(
    ("model", "power"),
    [
        (proxel.PoissonRegressor(), 1),
        (proxel.GammaRegressor(), 2),
        *((proxel.TweedieRegressor(power=power, link="log"), power) for power in (-1, 0, 1.5, 3)),
    ],
)
def test_d2_with_a_log_link(model, power, place):
    model.fit(X, Y, WEIGHTS, OFFSET)
    null = least(lambda b: tweedie(power)(Y, b + OFFSET, WEIGHTS)).fun
    expected = 1 - tweedie(power)(Y, np.log(model.predict(X, OFFSET)), WEIGHTS) / null
    assert model.score(*map(place, (X, Y, WEIGHTS, OFFSET))) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("power", [0, 1, 2])
def test_d2_with_the_identity_link(power):
    def deviance(means):
        return mean_tweedie_deviance(Y + 5, means, sample_weight=WEIGHTS, power=power)

    model = proxel.TweedieRegressor(power=power, link="identity").fit(X, Y + 5, WEIGHTS, EXPOSURE)
    null = least(lambda b: deviance(b + EXPOSURE), (0, 20)).fun
    expected = 1 - deviance(model.predict(X, EXPOSURE)) / null
    assert model.score(X, Y + 5, WEIGHTS, EXPOSURE) == pytest.approx(expected, abs=1e-9)


def test_totals_with_an_exposure_score_as_weighted_rates():
    totals = proxel.PoissonRegressor(tol=1e-12, alpha=0).fit(X, Y, offset=OFFSET)
    rates = proxel.PoissonRegressor(tol=1e-12, alpha=0).fit(X, Y / EXPOSURE, EXPOSURE)
    assert totals.score(X, Y, offset=OFFSET) == pytest.approx(
        rates.score(X, Y / EXPOSURE, EXPOSURE)
    )


def test_whether_there_is_anything_to_explain_depends_on_the_offset():
    model = proxel.PoissonRegressor().fit(X, 3 * EXPOSURE, offset=OFFSET)
    assert model.score(X, 3 * EXPOSURE, offset=OFFSET) == 1
    assert model.score(X, 2 * EXPOSURE, offset=OFFSET) == 0
    assert model.score(X, 0 * Y, offset=OFFSET) == 0
    ones = np.ones(300)
    null = tweedie(1)(ones, OFFSET - np.log(EXPOSURE.mean()), None)
    expected = 1 - tweedie(1)(ones, np.log(3) + OFFSET, None) / null
    assert model.score(X, ones, offset=OFFSET) == pytest.approx(expected)


def negative_binomial(y, z, weights):
    each = xlogy(y, y / np.exp(z)) - (y + 1) * np.log((y + 1) / (np.exp(z) + 1))
    return 2 * np.average(each, weights=weights)


@pytest.mark.parametrize("place", PLACES, ids=["memory", "dask"])
@pytest.mark.parametrize(
    ("loss", "deviance"),
    [
        ("poisson", tweedie(1)),
        ("gamma", tweedie(2)),
        ("tweedie", tweedie(1.5)),
        ("negative_binomial", negative_binomial),
        ("squared", lambda y, z, weights: np.average((y - z) ** 2, weights=weights)),
        (losses.Huber(2.0), lambda y, z, weights: 2 * np.average(huber(2, y - z), weights=weights)),
        (
            losses.Quantile(0.31),
            lambda y, z, weights: 2 * mean_pinball_loss(y, z, sample_weight=weights, alpha=0.31),
        ),
    ],
)
def test_the_null_score_of_a_search(loss, deviance, place):
    train, test = ALL[:200], ALL[200:]
    model = proxel.LinearRegressorCV(loss, "l2", alphas=[1.0], cv=[(train, test)])
    model.fit(*map(place, (X, Y, WEIGHTS, OFFSET)))
    b = least(lambda b: deviance(Y[train], b + OFFSET[train], WEIGHTS[train]), (-3, 20)).x
    expected = -deviance(Y[test], b + OFFSET[test], WEIGHTS[test])
    assert model.null_score_ == pytest.approx(expected, rel=1e-5)
