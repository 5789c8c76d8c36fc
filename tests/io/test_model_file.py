import copy
import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from click.testing import CliRunner
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError

import proxel
from proxel.cli import main
from tests.io.fitted import ESTIMATORS, LABELS, X, Y, fit, output

VERSION_1 = Path(__file__).with_name("version_1")
STORED = sorted(Path(__file__).parent.glob("version_*/[A-Z]*.proxel"))
every_estimator = pytest.mark.parametrize(
    "model", ESTIMATORS, ids=lambda model: type(model).__name__
)


def test_every_estimator_is_covered():
    public = (getattr(proxel, name) for name in proxel.__all__)
    assert {type(model) for model in ESTIMATORS} == {
        kind for kind in public if isinstance(kind, type) and issubclass(kind, BaseEstimator)
    }


@every_estimator
def test_a_model_comes_back_whole(model, tmp_path):
    model = fit(copy.deepcopy(model))
    proxel.save(model, tmp_path / "model")
    loaded = proxel.load(tmp_path / "model")
    np.testing.assert_array_equal(output(loaded), output(model))
    for name, value in vars(model).items():
        if name.endswith("_") and name not in ("result_", "path_"):
            np.testing.assert_equal(getattr(loaded, name), value)
    np.testing.assert_equal(vars(loaded.result_), vars(model.result_))
    if hasattr(model, "path_"):
        np.testing.assert_equal(loaded.path_.table(), model.path_.table())
    np.testing.assert_array_equal(output(fit(clone(loaded))), output(fit(clone(model))))


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_stored_files_still_open(path):
    loaded, outputs = proxel.load(path), np.load(path.with_name("outputs.npz"))
    np.testing.assert_allclose(output(loaded), outputs[path.stem], atol=1e-10)
    assert loaded.result_.status == "converged"
    assert fit(loaded).result_.success


@pytest.mark.parametrize("version", [1, 2])
def test_stored_models_of_the_command_line_predict_what_they_did(version):
    folder = Path(__file__).with_name(f"version_{version}")
    outcome = CliRunner().invoke(
        main, ["predict", str(folder / "table.proxel"), str(folder / "table.csv")]
    )
    expected = np.loadtxt(folder / "predictions.csv", skiprows=1)
    np.testing.assert_allclose(np.array(outcome.stdout.split()[1:], float), expected, rtol=1e-12)


def test_an_accelerator_around_a_function_is_left_out_whole(tmp_path):
    model = proxel.Lasso(0.1).fit(X, Y)
    own = proxel.solvers.FromFunction(lambda problem, x: x)
    with pytest.warns(UserWarning, match="leaves out"):
        proxel.save(model.set_params(solver=proxel.solvers.Catalyst(own)), tmp_path / "model")
    loaded = proxel.load(tmp_path / "model")
    assert loaded.solver == proxel.Unsaved("Catalyst")
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))


def test_sparse_coefficients_and_code_arguments(tmp_path):
    model = proxel.LogisticRegression(callback=lambda x: None).fit(X, LABELS).sparsify()
    with pytest.warns(UserWarning, match="leaves out: <lambda>"):
        proxel.save(model, tmp_path / "model")
    loaded = proxel.load(tmp_path / "model")
    assert sp.issparse(loaded.coef_)
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))
    with pytest.raises(ValueError, match=r"callback must be callable; got Unsaved"):
        loaded.fit(X, LABELS)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (path := tmp_path / "model").write_bytes(b"old")
    with pytest.raises(NotFittedError):
        proxel.save(proxel.Lasso(), path)
    with pytest.raises(ValueError, match="own estimators"):
        proxel.save({}, path)
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        proxel.save(proxel.Lasso().fit(X, Y), path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


def test_any_damage_is_refused_or_harmless(tmp_path):
    content, path = (VERSION_1 / "LinearSVC.proxel").read_bytes(), tmp_path / "model"
    expected, refused = output(proxel.load(VERSION_1 / "LinearSVC.proxel")), 0
    for place in range(0, len(content), 3):
        for damaged in (
            content[:place],
            content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :],
        ):
            path.write_bytes(damaged)
            try:
                loaded = proxel.load(path)
            except ValueError as error:
                refused += str(error).startswith(str(path))
            else:
                np.testing.assert_array_equal(output(loaded), expected)
    assert refused > len(content) / 2


def npy(array=None, shape=None):
    stream = io.BytesIO()
    if shape:
        np.lib.format.write_array_header_1_0(
            stream, {"descr": "<f8", "fortran_order": False, "shape": shape}
        )
    else:
        np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("changes", "members", "complaint"),
    [
        ({"version": 3}, {}, "newer format version 3"),
        ({"estimator": "solve"}, {}, "no estimator 'solve'"),
        ({"attributes": {"predict": 1}}, {}, "not a fitted attribute"),
        ({"attributes": {}}, {}, "no fitted model"),
        ({"arguments": {"C": {"object": ["os.system", {}]}}}, {}, "damaged"),
        ({}, {"arrays/0.npy": npy(np.array([print]))}, "pickled"),
        ({}, {"arrays/0.npy": npy(shape=(10**12,))}, "does not fit its size"),
        ({}, {"model.json": b"[" * 100_000}, "damaged"),
        ({}, {"model.json": b" " * (2**26 + 1)}, "too large"),
    ],
    ids=range(9),
)
def test_edited_files_are_refused(changes, members, complaint, tmp_path):
    with zipfile.ZipFile(VERSION_1 / "LinearSVC.proxel") as source:
        parts = {name: source.read(name) for name in source.namelist()}
    parts["model.json"] = json.dumps(json.loads(parts["model.json"]) | changes)
    with zipfile.ZipFile(tmp_path / "model", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (parts | members).items():
            archive.writestr(name, content)
    with pytest.raises(ValueError, match=complaint):
        proxel.load(tmp_path / "model")
