"""The models in `released_pickles.zip`, and the script that wrote it.

The archive must come from the released commit, a996476, on NumPy 2.0 and scikit-learn 1.6, whose
pickles later versions read. With that source first on the path, run `python -m tests.io.pickled`.
"""

import copy
import pickle
import zipfile
from pathlib import Path

import numpy as np

import proxel
from proxel import losses, penalties, solvers
from tests.io.fitted import ESTIMATORS, LABELS, X, Y, fit, output

ARCHIVE = Path(__file__).with_name("released_pickles.zip")
SOLVERS = [
    *(
        getattr(solvers, name)()
        for name in """ACACG ACG AG AR AdapNCFISTA Alternating CD FISTA ISTA LBFGS LowRankSteps MAPG
        MISO NASCAR NCFISTA NMAPG Newton NonconvexSAGA NonconvexSVRG SAG SAGA SCAR SDCA SVRG UPFAG
        WorkingSet""".split()  # noqa: SIM905
    ),
    solvers.Catalyst(solvers.SVRG()),
    solvers.FourWD(solvers.ISTA()),
    solvers.QNing(solvers.MISO()),
]
REGRESSION_LOSSES = [losses.Squared(), losses.Huber(0.3), losses.Poisson()]
CLASS_LOSSES = [
    losses.Hinge(),
    losses.Logistic(),
    losses.MulticlassHinge(),
    losses.Multinomial(),
    losses.Sigmoid(),
    losses.SquaredHinge(),
]
PENALTIES = [
    penalties.L1(0.01, weights=[0, 1, 2, 1]),
    penalties.L2(0.01),
    penalties.ElasticNet(0.01, 0.02, positive=True),
    penalties.MCP(0.05),
    penalties.SCAD(0.05),
    penalties.LogSum(0.01),
    penalties.Box(-0.5, 1),
    penalties.NonNegative(),
    penalties.GroupL1(0.01, [0, 0, 1, 1]),
    penalties.MultiTaskL1(0.01),
]
# No linear model takes these penalties. Like the solvers, they are set after the fit.
OTHER_PENALTIES = [
    penalties.L1Ball(),
    penalties.L2Ball(),
    penalties.Simplex(),
    penalties.TotalVariation(0.01),
    penalties.Custom(np.minimum),
    penalties.NuclearNorm(0.01),
    penalties.Fantope(2),
    penalties.Spectraplex(),
    penalties.Nested(np.add, np.minimum, L=2.0),
]


def refit(name, model):
    """Fit the model called `name` to the data that suit it."""
    if name == "loss-Poisson":
        return model.fit(X, np.rint(abs(Y) * 3))
    if name == "penalty-MultiTaskL1":
        return model.fit(X, np.column_stack([Y, LABELS == "b"]))
    return fit(model)


def can_refit(name):
    return not name.startswith("solver-") and name not in {
        f"penalty-{type(each).__name__}" for each in OTHER_PENALTIES
    }


def unfitted():
    """Every model, by its name in the archive."""
    models = {type(model).__name__: model for model in ESTIMATORS}
    for argument, kind, values in (
        ("solver", proxel.LinearRegressor, SOLVERS),
        ("loss", proxel.LinearRegressor, REGRESSION_LOSSES),
        ("loss", proxel.LinearClassifier, CLASS_LOSSES),
        ("penalty", proxel.LinearRegressor, PENALTIES + OTHER_PENALTIES),
    ):
        models |= {f"{argument}-{type(each).__name__}": kind(**{argument: each}) for each in values}
    return copy.deepcopy(models)


def fitted(name, model):
    if can_refit(name):
        return refit(name, model)
    return fit(proxel.LinearRegressor()).set_params(**model.get_params(deep=False))


def outcomes():
    """What the functions return, which users pickle too."""
    problem = proxel.LinearProblem(X, Y, losses.Squared(), penalties.L1(0.01))
    return {
        "Result": proxel.solve(problem),
        "Path": proxel.solve_path(problem, 3),
        "Comparison": proxel.compare(problem, ["cd", "fista"]),
    }


def write_archive():
    """Each model is pickled twice: straight after its fit, and once it has been used."""
    with zipfile.ZipFile(ARCHIVE, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, model in unfitted().items():
            model = fitted(name, model)
            archive.writestr(f"{name}/fitted.pickle", pickle.dumps(model))
            with archive.open(f"{name}/output.npy", "w") as member:
                np.save(member, output(model))
            archive.writestr(f"{name}/used.pickle", pickle.dumps(model))
        for name, outcome in outcomes().items():
            archive.writestr(f"{name}.pickle", pickle.dumps(outcome))


if __name__ == "__main__":
    write_archive()
