"""The statistician's flags give what the library gives."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import proxel
from proxel import penalties

RNG = np.random.default_rng(0)
N = 120
X = pd.DataFrame({"age": RNG.normal(size=N), "arm": RNG.choice(["a", "b"], N), "z": RNG.random(N)})
YEARS = RNG.uniform(0.5, 2, N)
CLAIMS = RNG.poisson(YEARS * np.exp(X.age / 2))
START = RNG.integers(0, 3, N)
STOP = START + np.ceil(RNG.exponential(4 * np.exp(-X.age)))
STATUS = RNG.choice(["dead", "alive"], N, p=[0.7, 0.3])
SITE = RNG.choice(["north", "south", "west"], N)
TIMES = np.column_stack([STOP, STATUS == "dead"])
COX = "fit trial.csv --time stop --entry start --strata site"


@pytest.fixture(autouse=True)
def files(run):
    X.assign(claims=CLAIMS, years=YEARS).to_csv("policies.csv", index=False)
    X.assign(start=START, stop=STOP, status=STATUS, site=SITE).to_csv("trial.csv", index=False)


def errors(outcome):
    return [row["std_error"] for row in json.loads(outcome.stdout)["summary"]["estimates"]]


def test_a_pricing_job(run):
    line = "fit policies.csv --target claims --exposure years --summary --robust -o m"
    model = proxel.PoissonRegressor(alpha=0).fit(X, CLAIMS, offset=np.log(YEARS))
    table = model.summary(X, CLAIMS, offset=np.log(YEARS), robust=True)
    assert_allclose(errors(run(f"{line} --json")), [row.std_error for row in table], 1e-6)
    assert str(table) in run(line).stdout
    predicted = pd.read_csv(io.StringIO(run("predict m policies.csv").stdout)).prediction
    assert_allclose(predicted, model.predict(X, np.log(YEARS)), 1e-4)
    assert_allclose(proxel.load("m").predict(pd.read_csv("policies.csv")), predicted)


def test_a_clinical_job(run):
    known = {"entry": START, "strata": SITE}
    model = proxel.CoxRegression().fit(X, TIMES, **known)
    table = model.summary(X, TIMES, clusters=SITE, **known)
    outcome = run(f"{COX} --event status=dead --summary --cluster site -o m --json")
    assert_allclose(errors(outcome), [row.std_error for row in table], 1e-6)
    outcome = run("predict m trial.csv --times 2,4.5 -o out.csv --json")
    right = [curve([2, 4.5]) for curve in model.predict_survival_function(X, strata=SITE)]
    assert_allclose(pd.read_csv("out.csv")[["survival_2", "survival_4.5"]], right, 1e-4)
    concordance = json.loads(outcome.stdout)["scores"]["concordance"]
    assert concordance == pytest.approx(model.score(X, TIMES, **known))
    pd.read_csv("trial.csv").drop(columns="start").to_csv("new.csv", index=False)
    assert "not scored" in run("predict m new.csv").stderr
    X.assign(site="east").to_csv("new.csv", index=False)
    assert "'east' was not seen" in run("predict m new.csv --times 2", 2).stderr


def test_glmnets_workflow(run):
    run(f"{COX} --event status=dead --penalty l1 --alpha 0.3 --unpenalised Z -o m")
    model = proxel.CoxRegression(penalty=penalties.L1(0.3, weights={"z": 0}))
    assert_allclose(proxel.load("m").coef_, model.fit(X, TIMES, entry=START, strata=SITE).coef_)
    flags = "--penalty elasticnet --l1-ratio 0.5,1 --unpenalised z --cv 3 -o m --json"
    for more in "", "--relax":
        outcome = run(f"fit policies.csv --target claims --exposure years {flags} {more}")
        found = json.loads(outcome.stdout)
        assert found["l1_ratio"] in (0.5, 1)
        assert ("gamma" in found) == bool(more)
        assert proxel.load("m").coefficients()["z"] != 0
        run("predict m policies.csv")


def test_a_classifier_with_an_offset(run):
    X.assign(claimed=CLAIMS > 0).to_csv("claimed.csv", index=False)
    run("fit claimed.csv --target claimed --loss logistic --offset z --summary -o m")
    model = proxel.LogisticRegression(None).fit(X[["age", "arm"]], CLAIMS > 0, offset=X.z)
    printed = pd.read_csv(io.StringIO(run("predict m claimed.csv --proba").stdout))
    assert_allclose(printed.iloc[:, 1:], model.predict_proba(X, X.z), 1e-4)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{COX} --event status", ["'alive', 'dead'", "--event COLUMN=VALUE"]),
        (f"{COX} --event status=died", ["never has 'died'"]),
        (f"{COX} --event status=dead --unpenalised weight", ["'weight'", "--unpenalised"]),
        (f"{COX} --event status=dead --unpenalised site", ["'site' is not among the features"]),
        (f"{COX} --event status=dead --summary --penalty l1", ["without a penalty"]),
        (f"{COX} --event status=dead --robust", ["--robust needs --summary"]),
        ("fit trial.csv --time start --entry stop --event status=dead", ["line 2", "not before"]),
        ("fit policies.csv --target years --exposure claims", ["exposure 0 is not positive"]),
        ("fit policies.csv --target claims --exposure years --loss huber", ["log link"]),
    ],
)
def test_errors_name_their_cause(run, line, words):
    message = run(line, 2).stderr
    assert all(each in message for each in words), message
