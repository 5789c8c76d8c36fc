"""Penalty factors by name, several values of `l1_ratio`, and the relaxed Lasso."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.model_selection import KFold

import proxel
from proxel import penalties

pytestmark = pytest.mark.filterwarnings("ignore:.*of the grid")
RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 12))
Y = 3 * X[:, 0] - 2 * X[:, 1] + RNG.normal(size=90)
FRAME = pd.DataFrame({"a": X[:, 0], "kind": RNG.choice(list("pqr"), 90), "b": X[:, 1]})


@pytest.mark.parametrize(
    ("kind", "by_place"),
    [
        (penalties.L1, [1, 0.5, 0.5, 0.5, 0]),
        (penalties.MCP, [1, 0.5, 0.5, 0.5, 0]),
        (penalties.MultiTaskL1, [1, 0.5, 0.5, 0.5, 0]),
        (penalties.GroupL1, [1, 0.5, 0]),
    ],
)
def test_weights_by_name(kind, by_place, tmp_path):
    model = proxel.LinearRegressor(penalty=kind(0.1, weights={"b": 0, "kind": 0.5})).fit(FRAME, Y)
    right = proxel.LinearRegressor(penalty=kind(0.1, weights=by_place)).fit(FRAME, Y)
    assert_allclose(model.coef_, right.coef_)
    proxel.save(model, tmp_path / "model")
    assert proxel.load(tmp_path / "model").penalty.weights == {"b": 0, "kind": 0.5}
    with pytest.raises(ValueError, match="name 'kind', which is not a column"):
        model.fit(FRAME[["a", "b"]], Y)
    with pytest.raises(ValueError, match="X is a data frame"):
        model.fit(X, Y)


@pytest.mark.parametrize("penalty", ["elasticnet", penalties.ElasticNet(0.3, 0.7)])
def test_several_ratios_against_scikit_learn(penalty):
    options = {"l1_ratio": [0.2, 1.0, 0.6], "alphas": np.geomspace(1, 0.01, 9), "tol": 1e-12}
    search = proxel.LinearRegressorCV(penalty=penalty, **options).fit(X, Y)
    right = linear_model.ElasticNetCV(**options).fit(X, Y)
    assert (search.l1_ratio_, search.alpha_) == (right.l1_ratio_, right.alpha_)
    assert_allclose(-search.cv_scores_, right.mse_path_[1], 1e-5)
    with pytest.raises(ValueError, match="Several values of l1_ratio"):
        search.set_params(penalty="l1").fit(X, Y)


def relaxed(X, y, alpha, gamma):
    lasso = linear_model.Lasso(alpha, tol=1e-12).fit(X, y)
    kept = np.append(lasso.coef_ != 0, True)
    refit = np.zeros(len(kept))
    refit[kept] = np.linalg.lstsq(np.column_stack([X, np.ones(len(X))])[:, kept], y)[0]
    return gamma * np.append(lasso.coef_, lasso.intercept_) + (1 - gamma) * refit


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_the_relaxed_lasso_against_a_loop(layout, tmp_path):
    alphas = [9.0, 1.0, 0.3, 0.03]
    errors = {}
    for alpha in alphas:
        for gamma in 1, 0.75, 0.5, 0.25, 0:
            errors[alpha, gamma] = 0
            for train, test in KFold(3).split(X):
                x = relaxed(X[train], Y[train], alpha, gamma)
                errors[alpha, gamma] += np.sum((X[test] @ x[:-1] + x[-1] - Y[test]) ** 2) / 90
    best = min(errors, key=errors.get)
    search = proxel.LinearRegressorCV(penalty="l1", alphas=alphas, cv=3, relax=True, tol=1e-12)
    proxel.save(search.fit(layout(X), Y), tmp_path / "model")
    search = proxel.load(tmp_path / "model")
    assert (search.alpha_, search.gamma_) == best
    assert search.gamma_ < 1
    assert search.cv_score_ == pytest.approx(-errors[best], 1e-5)
    assert_allclose(np.append(search.coef_, search.intercept_), relaxed(X, Y, *best), atol=1e-6)


def test_relaxing_classes_targets_and_times():
    options = {"penalty": "elasticnet", "l1_ratio": [0.5, 1], "alphas": 6, "cv": 3}
    times = np.column_stack([np.random.default_rng(1).exponential(np.exp(Y / 3)), np.ones(90)])
    for kind, y in [
        (proxel.LinearClassifierCV, Y > 0),
        (proxel.LinearClassifierCV, np.digitize(Y, [-2, 2])),
        (proxel.LinearRegressorCV, np.column_stack([Y, Y[::-1]])),
        (proxel.CoxRegressionCV, times),
    ]:
        search = kind(relax=True, **options).fit(X, y)
        gain = search.cv_score_ - kind(**options).fit(X, y).cv_score_
        assert gain >= 0
        assert (gain > 0) == (search.gamma_ < 1) == (search.relaxed_result_ is not None)
        refit = search.relaxed_result_ or search.result_
        mixture = search.gamma_ * search.result_.x + (1 - search.gamma_) * refit.x
        assert_allclose(search.coef_.ravel(), mixture[:12].T.ravel())
    assert search.gamma_ < 1


def test_separated_classes_are_never_relaxed():
    search = proxel.LinearClassifierCV(penalty="l1", alphas=5, cv=3, relax=True)
    assert search.fit(X, X[:, 0] > 0).gamma_ == 1
    with pytest.raises(ValueError, match="drops columns"):
        search.set_params(penalty="l2").fit(X, Y > 0)


def test_pictures_of_a_search():
    units = np.append(1e3, np.ones(11))
    search = proxel.LinearRegressorCV(penalty="l1", alphas=20, standardize=True).fit(X * units, Y)
    ax = proxel.plot(search, ax=Figure().subplots())
    assert [line.get_xdata()[0] for line in ax.lines[1:]] == [search.alpha_best_, search.alpha_1se_]
    counts = [int(text.get_text()) for text in ax.child_axes[0].get_xticklabels()]
    assert (counts[0], counts[-1]) == (0, 12)
    names = proxel.plot(search.path_, ax=Figure().subplots()).get_legend().get_texts()
    assert names[0].get_text() == "x0"
