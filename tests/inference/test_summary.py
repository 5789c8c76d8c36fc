"""Tables of estimates, against statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from numpy.testing import assert_allclose

import proxel
from proxel import losses, penalties

N = 240
RNG = np.random.default_rng(0)
STAGES = ["low", "mid", "high"]
FRAME = pd.DataFrame(
    {
        "age": RNG.normal(60, 10, N),
        "stage": pd.Categorical(RNG.choice(STAGES, N), STAGES),
        "dose": RNG.exponential(1e-4, N),
    }
)
DESIGN = np.column_stack(
    [np.ones(N), FRAME.age, FRAME.stage == "mid", FRAME.stage == "high", FRAME.dose]
)
MARGINS = DESIGN @ [-1.5, 0.03, 0.3, -0.5, 2e3]
OFFSET = RNG.normal(0, 0.3, N)
WEIGHTS = RNG.integers(1, 6, N).astype(float)
CLUSTERS = RNG.integers(0, 30, N)
REAL = MARGINS + RNG.normal(size=N)
COUNTS = RNG.poisson(np.exp(MARGINS + OFFSET) * RNG.gamma(3, 1 / 3, N))
SIZES = RNG.gamma(2, np.exp(MARGINS))
SHARES = RNG.binomial(WEIGHTS.astype(int), 1 / (1 + np.exp(-MARGINS))) / WEIGHTS
LABELS = (SHARES > 0.5) * 1
LOG = sm.families.links.Log()
CASES = {
    "squared": (proxel.LinearRegressor(penalty=None), REAL, sm.families.Gaussian()),
    "poisson": (proxel.PoissonRegressor(alpha=0), COUNTS, sm.families.Poisson()),
    "gamma": (proxel.GammaRegressor(alpha=0), SIZES, sm.families.Gamma(LOG)),
    "tweedie": (proxel.TweedieRegressor(alpha=0, power=1.4), COUNTS, sm.families.Tweedie(LOG, 1.4)),
    "negative binomial": (
        proxel.LinearRegressor(losses.NegativeBinomial(2.0), None),
        COUNTS,
        sm.families.NegativeBinomial(alpha=0.5),
    ),
    "binomial": (proxel.LinearRegressor("binomial", None), SHARES, sm.families.Binomial()),
    "logistic": (proxel.LogisticRegression(C=np.inf), LABELS, sm.families.Binomial()),
    "classifier": (proxel.LinearClassifier(penalty=None), LABELS, sm.families.Binomial()),
}


def column(table, name):
    return pd.DataFrame(table)[name].to_numpy()


@pytest.mark.parametrize("case", CASES)
def test_generalised_linear_models(case):
    model, y, family = CASES[case]
    table = model.fit(FRAME, y, WEIGHTS, OFFSET).summary(FRAME, y, WEIGHTS, OFFSET, level=0.9)
    peer = sm.GLM(y, DESIGN, family, offset=OFFSET, var_weights=WEIGHTS)
    right = peer.fit(tol=1e-13, use_t=table.statistic_name == "t")
    assert [row.name for row in table] == ["intercept", "age", "stage=mid", "stage=high", "dose"]
    assert table.base_levels == {"stage": "low"}
    assert model.coef_.size == 5
    assert_allclose(column(table, "estimate"), right.params, 1e-5)
    assert_allclose(column(table, "std_error"), right.bse, 1e-5)
    assert_allclose(column(table, "p_value"), right.pvalues, 1e-4)
    assert_allclose(column(table, ["lower", "upper"]), right.conf_int(0.1), 1e-4)
    assert_allclose([table.deviance, table.dispersion], [right.deviance, right.scale], 1e-5)
    if case == "binomial":  # Only as counts do the trials enter statsmodels' likelihood.
        counts = WEIGHTS[:, None] * np.column_stack([y, 1 - y])
        right = sm.GLM(counts, DESIGN, family, offset=OFFSET).fit()
    if table.statistic_name == "z":
        assert table.aic == pytest.approx(right.aic)
        assert table["age"].ratio == pytest.approx(np.exp(right.params[1]))


def test_least_squares_with_plain_robust_and_clustered_errors():
    model = proxel.LinearRegression().fit(FRAME, REAL)
    peer = sm.OLS(REAL, DESIGN)
    assert model.summary(FRAME, REAL).aic == pytest.approx(peer.fit().aic + 2)  # R counts sigma.
    for options, right in [
        ({}, peer.fit()),
        ({"robust": True}, peer.fit(cov_type="HC0", use_t=True)),
        (
            {"clusters": CLUSTERS.astype(str)},
            peer.fit(cov_type="cluster", cov_kwds={"groups": CLUSTERS}, use_t=True),
        ),
    ]:
        table = model.summary(FRAME, REAL, **options)
        assert_allclose(table.covariance, right.cov_params(), 1e-6)
        assert_allclose(column(table, "p_value"), right.pvalues, 1e-6)


def test_sandwich_of_counts():
    model = proxel.PoissonRegressor(alpha=0).fit(FRAME, COUNTS)
    peer = sm.GLM(COUNTS, DESIGN, sm.families.Poisson())
    robust = model.summary(FRAME, COUNTS, robust=True)
    assert_allclose(robust.covariance, peer.fit(cov_type="HC0").cov_params(), 1e-5)
    right = peer.fit(cov_type="cluster", cov_kwds={"groups": CLUSTERS, "use_correction": False})
    clustered = model.summary(FRAME, COUNTS, clusters=CLUSTERS)
    assert_allclose(clustered.covariance, right.cov_params() * 30 / 29, 1e-5)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_with_strata_and_entry(ties):
    rng = np.random.default_rng(1)
    entry = rng.integers(0, 6, N) * 1.0
    times = entry + np.ceil(rng.exponential(5 * np.exp(-MARGINS)))
    y = np.column_stack([times, rng.random(N) < 0.7])
    known = {"strata": CLUSTERS % 3, "entry": entry, "offset": OFFSET}
    table = proxel.CoxRegression(ties=ties).fit(FRAME, y, **known).summary(FRAME, y, **known)
    # In statsmodels a row is at risk at the very time of its entry.
    peer = sm.PHReg(times, DESIGN[:, 1:], y[:, 1], ties=ties, **known | {"entry": entry + 0.5})
    right = peer.fit()
    assert_allclose(column(table, "estimate"), right.params, 1e-5)
    assert_allclose(column(table, "std_error"), right.bse, 1e-5)
    assert table.deviance == pytest.approx(-2 * right.llf)
    assert table.ratio_name == "hazard ratio"


def test_robust_cox_errors_are_the_jackknife_of_small_weights():
    rng = np.random.default_rng(2)
    X = rng.normal(size=(25, 2))
    entry = rng.integers(0, 3, 25)
    y = np.column_stack([entry + rng.integers(1, 5, 25), rng.random(25) < 0.8])
    model = proxel.CoxRegression(tol=1e-13)
    influences = []
    for step in 1e-5 * np.eye(25):
        up, down = (model.fit(X, y, sample_weight=1 + s, entry=entry).coef_ for s in (step, -step))
        influences.append((up - down) / 2e-5)
    table = model.fit(X, y, entry=entry).summary(X, y, entry=entry, robust=True)
    assert_allclose(table.covariance, np.transpose(influences) @ influences, 1e-3)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array, np.float32])
def test_aliased_columns_are_marked(layout):
    X = layout(np.column_stack([DESIGN[:, 1:4], DESIGN[:, 2] + DESIGN[:, 3], np.full(N, 7.0)]))
    table = proxel.LinearRegression().fit(X, REAL).summary(X, REAL)
    assert [row.name for row in table if row.note] == ["x3", "x4"]
    assert_allclose(column(table, "std_error")[:4], sm.OLS(REAL, DESIGN[:, :4]).fit().bse, 1e-5)
    assert "(aliased)" in str(table)


@pytest.mark.parametrize(
    "model",
    [
        proxel.Ridge(),
        proxel.Lasso(0.01),
        proxel.LassoCV(alphas=[0.1]),
        proxel.LinearRegression(positive=True),
        proxel.PoissonRegressor(),
        proxel.LogisticRegression(),
        proxel.LinearRegressor(penalty=penalties.L1(0.1, weights={"age": 0})),
        proxel.LinearRegressor(penalty="mcp", alpha=0.1),
        proxel.LinearRegressor(penalty="group", alpha=0.1),
    ],
    ids=repr,
)
def test_a_penalised_model_is_refused(model):
    with pytest.raises(ValueError, match=r"A penalty shrinks.*Fit without one"):
        model.fit(FRAME, LABELS).summary(FRAME, LABELS)


def test_a_level_without_weight_is_not_the_base():
    kept = (FRAME.stage != "low").to_numpy()
    table = proxel.LinearRegression().fit(FRAME, REAL, kept * 1.0).summary(FRAME, REAL, kept * 1.0)
    right = sm.OLS(REAL[kept], DESIGN[kept][:, [0, 1, 3, 4]]).fit()
    assert table.base_levels == {"stage": "mid"}
    assert table["stage=low"].note == "aliased"
    assert table["stage=high"].estimate == pytest.approx(right.params[2])


@pytest.mark.parametrize("seed", range(5))
def test_an_exact_fit_has_a_table(seed):
    X = np.random.default_rng(seed).normal(size=(300, 3))
    table = proxel.LinearRegression().fit(X, X @ [1, 2, 3]).summary(X, X @ [1, 2, 3])
    assert_allclose(column(table, ["estimate", "std_error"]).T, [range(4), [0] * 4], atol=1e-12)


def test_what_would_give_a_wrong_table_is_refused():
    counts = proxel.PoissonRegressor(alpha=0).fit(FRAME, COUNTS, offset=OFFSET)
    with pytest.raises(ValueError, match="same X, y, weights and offset"):
        counts.summary(FRAME, COUNTS)
    with pytest.raises(ValueError, match="same X, y, weights and offset"):
        counts.summary(FRAME, COUNTS, np.full(N, 1e-6), robust=True)
    with pytest.raises(ValueError, match="level must be between"):
        counts.summary(FRAME, COUNTS, offset=OFFSET, level=95)
    for model in proxel.QuantileRegressor(alpha=0), proxel.LinearClassifier("squared_hinge", None):
        with pytest.raises(ValueError, match="needs a likelihood"):
            model.fit(FRAME, LABELS).summary(FRAME, LABELS)
    balanced = proxel.LogisticRegression(None, class_weight="balanced").fit(FRAME, LABELS)
    with pytest.raises(ValueError, match="robust=True"):
        balanced.summary(FRAME, LABELS)
    assert balanced.summary(FRAME, LABELS, robust=True).errors == "robust"
    with pytest.warns(match="no finite optimum|separ"):
        separated = proxel.LogisticRegression(None).fit(FRAME, FRAME.age > 60)
    with pytest.raises(ValueError, match="no certificate"):
        separated.summary(FRAME, FRAME.age > 60)


def test_names_stay_text_and_the_table_can_be_stored():
    frame = FRAME.rename(columns={"age": "<script>&"})
    table = proxel.LinearRegression().fit(frame, REAL).summary(frame, REAL)
    assert "&lt;script&gt;&amp;" in table._repr_html_()
    assert "<script>" not in table._repr_html_()
    assert str(pickle.loads(pickle.dumps(table))) == str(table)
    with pytest.raises(KeyError, match="base level"):
        table["stage=low"]
