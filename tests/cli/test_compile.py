import json
import os
import subprocess
import sys

import pytest
from sklearn.base import BaseEstimator

import proxel
from proxel.cli.commands.rehearsals import rehearsals
from proxel.compiler import choice, store

FIT = """
import proxel
from numba.core.event import install_recorder
from sklearn.datasets import load_diabetes

with install_recorder("numba:compile") as recorder:
    proxel.Lasso().fit(*load_diabetes(return_X_y=True))
print(len(recorder.buffer))
"""


@pytest.mark.exhaustive
@pytest.mark.skipif(choice.mode() == "never", reason="Nothing is compiled.")
def test_later_process_compiles_nothing(tmp_path):
    def python(*arguments, cache=tmp_path):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PROXEL_COMPILE": "always"}
        command = [sys.executable, *arguments]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)

    done = python("-m", "proxel", "compile", "--only", "Lasso", "--layouts", "c", "--json")
    outcome = json.loads(done.stdout)
    assert outcome["cache"] == str(tmp_path)
    assert outcome["new"] == outcome["kernels"] == len(list(tmp_path.rglob("*.nbc"))) > 0
    assert "[1/1] Lasso" in done.stderr
    assert python("-c", FIT).stdout.strip() == "0"
    assert int(python("-c", FIT, cache=tmp_path / "empty").stdout) > 0


def test_every_estimator_is_rehearsed():
    public = {name: getattr(proxel, name) for name in proxel.__all__}
    estimators = {
        name
        for name, each in public.items()
        if isinstance(each, type) and issubclass(each, BaseEstimator)
    }
    titles = {title.partition(",")[0] for title, _ in rehearsals([], [], ["float64"], [])}
    assert {"Lasso", "NMF"} < estimators < titles


@pytest.mark.exhaustive
def test_named_solver_and_float32(run):
    outcome = run("compile --only FantopePCA --layouts c --solvers lbfgs --float32")
    assert "/4] lbfgs, c, float32" in outcome.stderr
    assert "[4/4]" in outcome.stderr
    assert "compiled kernels" in outcome.stdout


@pytest.mark.parametrize("flag", ["--only", "--layouts", "--solvers"])
def test_unknown_names_are_refused(run, flag):
    assert f"{flag} got nonsense. Choose from" in run(f"compile {flag} nonsense", 2).stderr


def test_unwritable_choice_of_folder_is_refused(run, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "kernels"))
    assert "not a writable folder" in run("compile", 2).stderr


def test_no_writable_folder(run, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(store, "folders", lambda: [tmp_path / "file" / "kernels"])
    assert "No folder" in json.loads(run("compile --json", 2).stdout)["error"]
