"""Choosing, showing and using a model from the command line, against the library."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold

import proxel
from proxel import losses
from tests.cli.sample import FRAME, PRICE, write

FEATURES = FRAME.drop(columns="Class")
rng = np.random.default_rng(1)
TABLE = FRAME.assign(Price=PRICE, Exposure=rng.normal(size=60).round(2), Seen=rng.random(60) < 0.7)


@pytest.fixture
def fit(run):
    def fit(flags, *columns):
        TABLE[[*FEATURES, *columns]].to_csv("t.csv", index=False)
        return json.loads(run(f"fit t.csv {flags} --tol 1e-11 --json -o m").stdout)

    return fit


def predictions(run):
    return pd.read_csv(io.StringIO(run("predict m t.csv").stdout)).prediction


def test_fit_and_show_print_the_coefficients(run, fit):
    outcome = fit("--target Price --standardize", "Price")
    model = proxel.LinearRegressor(standardize=True, tol=1e-11).fit(FEATURES, PRICE)
    shown = json.loads(run("show m --json").stdout)
    assert list(shown["coefficients"]) == list(model.coefficients())
    assert shown["coefficients"] == pytest.approx(dict(model.coefficients()), abs=1e-6)
    assert shown["intercept"] == pytest.approx(model.intercept_)
    assert not any("--standardize" in note for note in outcome["notes"])
    for line in "show m", "fit t.csv --target Price":
        assert all(name in run(line).stdout for name in [*shown["coefficients"], "(intercept)"])
    assert "'Size m2'" in run("fit t.csv --target Price").stderr.partition("scales")[2]


def test_show_has_a_list_for_several_classes(run, fit):
    fit("--target Town")
    shown = json.loads(run("show m --json").stdout)
    assert (
        len(shown["intercept"]) == len(shown["coefficients"]["Rate"]) == len(shown["classes"]) == 3
    )
    proxel.save(proxel.NMF(1).fit(np.ones((2, 2))), "m")
    assert "no linear model" in run("show m", 2).stderr


@pytest.mark.parametrize("rule", ["best", "1se"])
def test_cross_validation_is_the_librarys(run, fit, rule):
    flags = f"--target Price --penalty l1 --standardize --cv --rule {rule}"
    outcome = fit(f"{flags} --plot cv.png", "Price", "Exposure")
    folds = KFold(5, shuffle=True, random_state=0)
    search = proxel.LinearRegressorCV(
        "squared", "l1", alphas=50, cv=folds, rule=rule, standardize=True
    )
    search.fit(TABLE[[*FEATURES, "Exposure"]], PRICE)
    for name in "alpha", "cv_score", "cv_score_se", "null_score":
        assert outcome[name] == pytest.approx(getattr(search, f"{name}_"), rel=1e-3)
    assert proxel.load("m").alpha == outcome["alpha"]
    assert Path("cv.png").read_bytes().startswith(b"\x89PNG")
    assert f"{-outcome['null_score']:.4g}" in run(f"fit t.csv {flags}").stdout


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("flags", "loss"),
    [
        ("--loss gamma", losses.Gamma()),
        ("--loss tweedie --power 1.2", losses.Tweedie(1.2)),
        ("--loss negative-binomial --theta 3", losses.NegativeBinomial(3)),
        ("--quantile 0.8", losses.Quantile(0.8)),
        ("--loss epsilon-insensitive --epsilon 1", losses.EpsilonInsensitive(1)),
    ],
)
def test_losses_with_an_offset(run, fit, flags, loss):
    fit(f"--target Price --offset Exposure --standardize {flags}", "Price", "Exposure")
    model = proxel.LinearRegressor(loss, standardize=True, tol=1e-11)
    expected = model.fit(FEATURES, PRICE, offset=TABLE.Exposure).predict(FEATURES, TABLE.Exposure)
    np.testing.assert_allclose(predictions(run), expected, rtol=1e-4)
    np.testing.assert_allclose(proxel.load("m").predict(TABLE), expected, rtol=1e-4)
    FEATURES.to_csv("t.csv", index=False)
    assert "offset" in run("predict m t.csv", 2).stderr


@pytest.mark.parametrize("flags", ["--time Price", "--loss cox --target Price --penalty l1 --cv 3"])
def test_cox(run, fit, flags):
    outcome = fit(f"{flags} --event Seen --standardize", "Price", "Seen")
    model = proxel.CoxRegression(
        outcome["alpha"], l1_ratio="l1" in flags, standardize=True, tol=1e-11
    )
    model.set_params(l1_ratio=float(model.l1_ratio)).fit(FEATURES, y := TABLE[["Price", "Seen"]])
    np.testing.assert_allclose(predictions(run), model.predict(FEATURES), atol=1e-3)
    scores = json.loads(run("predict m t.csv -o p.csv --json").stdout)["scores"]
    assert scores == {"concordance": pytest.approx(model.score(FEATURES, y))}
    run("compare t.csv --time Price --event Seen --standardize --solvers auto,lbfgs")


@pytest.mark.exhaustive
@pytest.mark.parametrize("penalty", ["group", "slope"])
def test_structured_penalties(run, fit, penalty):
    fit(f"--target Price --penalty {penalty} --alpha 0.1 --standardize", "Price")
    model = proxel.LinearRegressor(penalty=penalty, alpha=0.1, standardize=True, tol=1e-11)
    np.testing.assert_allclose(
        predictions(run), model.fit(FEATURES, PRICE).predict(FEATURES), rtol=1e-4
    )


def test_kept_columns_stay_text(run, fit):
    fit("--target Price", "Price")
    write("n.csv", "id,Size m2,Rate,Town\n007,1500,0,Bern\n1e3,1500,0,Bern\n=A1,1500,0,Bern\n")
    lines = run("predict m n.csv --keep id").stdout.splitlines()
    assert [line.partition(",")[0] for line in lines] == ["id", "007", "1e3", "'=A1"]


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("fit none.csv", "does not exist"),
        ("fit t.csv --wrong", "--wrong"),
        ("show t.csv", "not a Proxel model"),
        ("fit t.csv --target Price --rule 1se", "needs --cv"),
        ("fit t.csv --target Price --loss gamma --quantile 0.5", "needs --loss quantile"),
        ("fit t.csv --target Price --quantile 2", "between 0 and 1"),
        ("fit t.csv --time Price", "--event"),
        ("fit t.csv --time Price --event Rate", "line 2"),
        ("fit t.csv --target Town --offset Rate --loss logistic", "An offset needs two classes"),
    ],
)
def test_every_error_is_json(run, fit, line, complaint):
    fit("--target Price", "Price")
    assert complaint in json.loads(run(f"{line} --json", 2).stdout)["error"]
