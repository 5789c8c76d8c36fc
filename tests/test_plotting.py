import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import proxel
from proxel import solvers
from tests.reference import Case, awkward_data

X, Y, _ = awkward_data("logistic")
CASE = Case(X, Y, "logistic", 0.01, 1e-3)


def drawn(subject, **options):
    ax = proxel.plot(subject, ax=Figure().subplots(), **options)
    ax.figure.savefig(io.BytesIO())
    return ax


def test_compare_gives_a_table():
    table = proxel.compare(CASE.problem(), ["saga", solvers.SAGA(), "auto"])
    frame = pd.DataFrame(table)
    assert list(frame.solver) == ["saga", "saga (2)", "auto"]
    np.testing.assert_allclose(frame.fun, CASE.optimum, rtol=1e-6)
    assert len(set(map(len, str(table).splitlines()))) == 1
    with pytest.raises(ValueError, match="'sag' cannot solve"):
        proxel.compare(CASE.problem(), ["saga", "sag"])


@pytest.mark.parametrize(
    ("x", "field"), [("passes", "passes"), ("time", "time"), ("iterations", "nit")]
)
def test_convergence_keeps_labels_as_text(x, field):
    table = proxel.compare(CASE.problem(), {r"$\frac$": "saga", "_hidden": "fista"})
    ax = drawn(table, x=x)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(table.results)
    history = table.results["_hidden"].history
    np.testing.assert_array_equal(
        ax.lines[1].get_xydata(), [(getattr(r, field), r.error) for r in history]
    )


def test_paths_draw_the_coefficients_in_use():
    _, coefs, _ = found = proxel.lasso_path(X, Y, alphas=[0.1, 0.01, 0])
    assert len(drawn(found).lines) == np.count_nonzero(coefs.any(axis=1))
    path = proxel.solve_path(CASE.problem(), 5)
    assert abs(drawn(path).lines[0].get_ydata()).max() == abs(path.coefficients).max()


def test_validation_curves_mark_the_choice():
    model = proxel.ElasticNetCV(l1_ratio=[0.5, 1], alphas=10).fit(X, Y)
    lines = drawn(model).lines
    np.testing.assert_allclose(lines[1].get_ydata(), model.mse_path_[1].mean(axis=1))
    assert lines[2].get_xdata()[0] == model.alpha_
    model = proxel.LogisticRegressionCV(Cs=4).fit(X, Y)
    np.testing.assert_allclose(drawn(model).lines[0].get_ydata(), model.scores_[1].mean(axis=0))


def test_validation_curves_weigh_the_folds_as_the_search_does():
    rows = np.arange(len(Y))
    folds = [(rows[5:], rows[:5]), (rows[:40], rows[40:])]
    model = proxel.LinearRegressorCV(penalty="l1", alphas=10, cv=folds).fit(X, Y)
    assert drawn(model).lines[0].get_ydata().max() == pytest.approx(model.cv_score_)


def test_other_things_are_refused():
    with pytest.raises(ValueError, match="got Lasso"):
        proxel.plot(proxel.Lasso())
