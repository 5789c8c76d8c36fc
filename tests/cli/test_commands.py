import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import proxel
from tests.cli.sample import CLEAN, FRAME, PRICE, X, write

PRICES = FRAME.drop(columns="Class").assign(Price=PRICE)


def test_fit_says_what_it_did(run):
    write("data.csv", CLEAN)
    text = run("fit data.csv --target Class -o m --progress")
    for word in (
        "classification",
        "objective",
        "gap",
        "time",
        "nonzeros",
        "Wrote m",
        "'Town' (3)",
        "100%",
    ):
        assert word in text.output
    PRICES.to_csv("data.csv", index=False)
    outcome = json.loads(run("fit data.csv --target Price --penalty l1 --alpha 0.5 --json").stdout)
    expected = proxel.Lasso(0.5).fit(X, PRICE)
    assert (outcome["task"], outcome["nonzeros"]) == (
        "regression",
        np.count_nonzero(expected.coef_),
    )
    assert outcome["objective"] == pytest.approx(expected.result_.fun)
    assert outcome["gap"] <= 1e-6 * outcome["objective"]


def test_predict_matches_columns_by_name_and_scores(run):
    PRICES.to_csv("data.csv", index=False)
    run("fit data.csv --target Price -o m --loss huber")
    PRICES.assign(Extra="x").iloc[:, ::-1].rename(columns=str.upper).to_csv("new.csv", index=False)
    scores = json.loads(run("predict m new.csv -o out.csv --json").stdout)["scores"]
    expected = proxel.LinearRegressor("huber").fit(X, PRICE)
    np.testing.assert_allclose(pd.read_csv("out.csv").prediction, expected.predict(X), atol=1e-6)
    assert scores["r2"] == pytest.approx(expected.score(X, PRICE))
    write("new.csv", "Rate,Town,Size m2\n0,Basel,0\n")
    unseen = run("predict m new.csv")
    assert float(unseen.stdout.split()[1]) == pytest.approx(expected.intercept_)
    assert "'Basel' was not in the training data" in unseen.stderr
    write("new.csv", "Rate,Town\n0,Basel\n")
    assert "no column 'Size m2'" in run("predict m new.csv", code=2).stderr


def test_a_model_saved_from_python_predicts(run):
    frame = PRICES.drop(columns="Town")
    frame.to_csv("new.csv", index=False)
    for features in frame.iloc[:, :2], X[:, :2]:
        model = proxel.Ridge().fit(features, PRICE)
        proxel.save(model, "m")
        predicted = run("predict m new.csv --target Price").stdout.split()[1:]
        np.testing.assert_allclose(np.array(predicted, float), model.predict(features))
    write("new.csv", "Size m2,Rate\n1,\n1,2\n")
    assert run("predict m new.csv --missing drop").stdout.split()[1] == '""'
    assert "no values to fill" in run("predict m new.csv --missing fill", code=2).stderr


def test_formulas_stay_text_and_negative_numbers_stay_numbers(run):
    labels = ["=1+1", "@SUM(A1)", "-2+3", "+x", "-1", "a;=b"]
    pd.DataFrame({"x": list("abcdef") * 3, "y": labels * 3}).to_csv("data.csv", index=False)
    run("fit data.csv --target y -o m")
    lines = run("predict m data.csv").stdout.splitlines()
    assert lines[1:7] == ["'=1+1", "'@SUM(A1)", "'-2+3", "'+x", "-1", '"a;=b"']


@pytest.mark.parametrize(
    "flags", ["--target Class --ignore Price", "--target Price --ignore Class --penalty l1"]
)
def test_cross_validation_finds_a_better_strength_than_the_extremes(run, flags):
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(60, 30))).add_prefix("noise")
    FRAME.assign(Price=PRICE).join(noise).to_csv("data.csv", index=False)
    outcome = json.loads(run(f"fit data.csv {flags} --json --cv").stdout)
    assert 1e-4 < outcome["alpha"] < 1
    assert outcome["cv"] == 5


def test_no_convergence_has_its_own_code_and_spares_the_old_model(run):
    write("data.csv", CLEAN)
    write("old", "precious")
    line = "fit data.csv --target Class --solver ista --max-iter 2 -o "
    assert "--max-iter" in run(line + "old", code=3).stderr
    assert Path("old").read_text() == "precious"
    run(line + "new", code=3)
    assert not proxel.load("new").result_.success


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("fit data.csv", "--target"),
        ("fit absent.csv", "does not exist"),
        ("fit data.csv --target Clas", "Did you mean 'Class'"),
        ("fit data.csv --target Class -o data.csv", "is an input"),
        ("fit data.csv --target Class -o nowhere/m", "Cannot write"),
        ("fit data.csv --target Class --solver adam", "Unknown solver"),
        (
            "fit data.csv --target Class --loss squared",
            "'high' is missing or is not a number|'low' is missing",
        ),
        ("fit data.csv --target Class --loss hinge --solver saga", "smooth loss"),
        ("fit data.csv --target Class --weights Rate", "weight .* is negative"),
        ("fit data.csv --target Class --cv --alpha 1", "leave out --alpha"),
        ("fit data.csv --target Class --cv 50", "50 rows of each class"),
        ("fit data.csv --target Class --alpha nan", "alpha must be"),
        ("fit data.csv --target Class --encoding klingon", "unknown"),
        ("fit data.csv --target Class --encoding ascii", "cannot be decoded"),
        ("predict data.csv data.csv", "not a Proxel model"),
        ("compare data.csv --target Class --plot race.doc", "ends in .png"),
    ],
)
def test_mistakes_get_a_message(run, line, complaint):
    write("data.csv", CLEAN)
    assert re.search(complaint, run(line, code=2).stderr)


def test_compare_prints_a_table_and_draws_it(run):
    write("data.csv", CLEAN)
    line = "compare data.csv --target Class --ignore 'Size m2' --solvers svrg,qning-miso"
    assert "qning-miso  converged" in run(f"{line} --plot race.png").stdout
    assert Path("race.png").read_bytes().startswith(b"\x89PNG")
    rows = json.loads(run(f"{line} --json --max-iter 1", code=3).stdout)["solvers"]
    assert [row["status"] for row in rows] == ["max_iter"] * 2


def test_help_loads_no_numerical_library():
    code = "import sys, proxel.cli; print({'numpy', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform != "linux", reason="It caps the address space.")
def test_limits_hold_under_a_memory_cap(run):
    def capped(line):
        return subprocess.run(
            ["sh", "-c", f"ulimit -v 3000000; {sys.executable} -m proxel {line}"],
            capture_output=True,
            text=True,
        )

    write("far.svm", f"1 {2**26}:1\n0 5:1\n")
    assert capped("fit far.svm -o m").returncode == 0
    assert capped("predict m far.svm").stdout.split() == ["prediction", "1", "0"]
    write("ids.csv", "id,y\n" + "".join(f"k{k},{k % 2}\n" for k in range(100_001)))
    with zipfile.ZipFile("m", "a") as archive:
        archive.writestr("arrays/99.npy", b"")
        archive.getinfo("arrays/99.npy").file_size = 2**40
    for line, complaint in (
        ("fit ids.csv --target y", "100,001 categories"),
        ("predict m far.svm", "too large"),
    ):
        outcome = capped(line)
        assert outcome.returncode == 2
        assert complaint in outcome.stderr
