"""A user's faulty loss or penalty is named, whatever the solver."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import minimize

import proxel
from proxel import losses, penalties

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 3))
Y = X @ [1, 2, -1] + 0.3 * RNG.normal(size=200)


@dataclass(frozen=True)
class PseudoHuber(losses.ScalarLoss):
    """Right with its defaults. Each field spoils one method."""

    lowered: float = 0.0
    slope_factor: float = 1.0
    conjugate_error: float = 0.0
    smoothness = 1.0

    def value(self, y, margin):
        return math.hypot(1.0, margin - y) - 1.0 - self.lowered * (math.hypot(1.0, y) - 1.0)

    def slope(self, y, margin):
        return self.slope_factor * (margin - y) / math.hypot(1.0, margin - y)

    def conjugate(self, y, slope):
        if abs(slope) > 1:
            return math.inf
        return slope * y - math.sqrt(1.0 - slope * slope) + 1.0 + self.conjugate_error


@dataclass(frozen=True)
class Absolute(penalties.CoordinatePenalty):
    lowered: float = 0.0
    slope: float = 0.1

    def value_at(self, w):
        return 0.1 * abs(w) - self.lowered * w

    def slopes_at(self, w):
        return self.slope if w > 0 else -self.slope, -self.slope if w < 0 else self.slope

    def prox_at(self, w, step):
        return math.copysign(max(abs(w) - step * self.slope, 0.0), w)


@pytest.mark.parametrize("solver", ["auto", "lbfgs", "fista"])
@pytest.mark.parametrize(
    ("loss", "fault"),
    [
        (PseudoHuber(conjugate_error=-1.0), "conjugate"),
        (PseudoHuber(conjugate_error=-1e-4), "conjugate"),
        (PseudoHuber(conjugate_error=0.5), "conjugate"),
        (PseudoHuber(lowered=1.0), "negative"),
        (PseudoHuber(slope_factor=0.5), "derivative"),
    ],
)
def test_a_faulty_loss_is_named(loss, fault, solver):
    with pytest.raises(ValueError, match=f"PseudoHuber.*{fault}"):
        proxel.solve(proxel.LinearProblem(X, Y, loss, penalties.L2(0.01)), solver)


@pytest.mark.parametrize(
    ("penalty", "fault"), [(Absolute(lowered=0.2), "negative"), (Absolute(slope=0.3), "derivative")]
)
def test_a_faulty_penalty_is_named(penalty, fault):
    with pytest.raises(ValueError, match=f"Absolute.*{fault}"):
        proxel.solve(proxel.LinearProblem(X, Y, losses.Squared(), penalty))


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e3])
def test_a_right_loss_passes_in_any_units(unit):
    result = proxel.solve(proxel.LinearProblem(X, unit * Y, PseudoHuber(), penalties.L2(1e-4)))

    def objective(w):
        squares = (unit * (X @ w - Y)) ** 2
        return np.mean(squares / (np.sqrt(1 + squares) + 1)) + 5e-5 * unit**2 * w @ w

    right = minimize(objective, [1, 2, -1], method="Nelder-Mead", tol=1e-12).fun
    assert result.success
    assert result.fun == pytest.approx(right, rel=2e-6, abs=0)
