"""Mehrotra's predictor and corrector on a sum of kinks, and the last step to the optimal face.

A kink's residual is split as `r = u - v`. Its dual `a` has the slacks `s = right - a` and
`t = a - left`. All four stay positive, and on the central path `u s = v t = mu`.
"""

import numpy as np

from proxel.arrays import Array
from proxel.solvers.batch.interior_point.program import Program
from proxel.solvers.batch.interior_point.systems import System

_TO_BOUNDARY = 0.995  # The share of the longest step that is taken.
_FACE_STEPS = 6


def _longest(first: Array, second: Array) -> float:
    """The longest step, up to 1, under which quantities with these relative changes stay >= 0."""
    return 1 / max(1.0, -float(first.min()), -float(second.min()))


class CentralPath:
    """An iterate that starts on the central path's equations, with duals that are not feasible.

    Attributes
    ----------
    is_tied
        The kinks on which the solution is predicted to lie.
    """

    def __init__(self, program: Program, x: Array, share: float) -> None:
        """At first `gap` is about this `share` of the residuals' sizes."""
        self.program, self.x = program, x
        self.r = r = program.residuals(x)
        width, rows = program.right - program.left, program.of_rows
        mu = share * (width[rows] @ np.abs(r[rows]) + program.value(x, r)) / (4 * rows.stop)
        blur = 2 * mu / width
        smaller = blur / 2 * (1 + blur / (np.hypot(r, blur) + np.abs(r)))
        self.u, self.v = smaller + np.maximum(r, 0.0), smaller + np.maximum(-r, 0.0)
        self.s, self.t = mu / self.u, mu / self.v
        self.a = np.where(r > 0, program.right - self.s, program.left + self.t)
        self._predict()

    @property
    def gap(self) -> float:
        """The duality gap, once the duals are feasible."""
        return float(self.u @ self.s + self.v @ self.t)

    @property
    def value(self) -> float:
        return self.program.value(self.x, self.r)

    def _predict(self) -> None:
        self._system = System.of(self.program, 1 / (self.u / self.s + self.v / self.t))
        self._gradient = self.program.gradient(self.x, self.a)
        da = self._system.solve(self._gradient, self.r)[2]
        # The relative changes of `s` and `t`. Those of `u` and `v` add up with them to -1.
        self._ds, self._dt = -da / self.s, da / self.t
        self.is_tied = np.minimum(self._ds, self._dt) > -0.5  # Tapia's indicator.

    def _lengths(self, du: Array, dv: Array, ds: Array, dt: Array) -> tuple[float, float]:
        primal, dual = _longest(du, dv), _longest(ds, dt)
        return (min(primal, dual),) * 2 if self.program.l2.any() else (primal, dual)

    def advance(self) -> None:
        u = self.u
        v = self.v
        s = self.s
        t = self.t
        ds = self._ds
        dt = self._dt
        du = -1 - ds
        dv = -1 - dt
        us = u * s
        vt = v * t
        gap = self.gap
        primal, dual = self._lengths(du, dv, ds, dt)
        reached = (us * (1 + primal * du)) @ (1 + dual * ds)
        reached += (vt * (1 + primal * dv)) @ (1 + dual * dt)
        mu = min(reached / gap, 1.0) ** 3 * gap / (2 * len(u))
        # A prediction that could not be followed far would overcorrect.
        trust = min(1.0, 5 * min(primal, dual))
        for_u, for_v = mu / us - trust * du * ds, mu / vt - trust * dv * dt
        dx, _, da = self._system.solve(self._gradient, self.r - u * for_u + v * for_v)
        ds, dt = -da / s, da / t
        du, dv = for_u - 1 - ds, for_v - 1 - dt
        primal, dual = (_TO_BOUNDARY * each for each in self._lengths(du, dv, ds, dt))
        self.x = self.x + primal * dx
        self.u = u * (1 + primal * du)
        self.v = v * (1 + primal * dv)
        self.a = self.a + dual * da
        self.s = s * (1 + dual * ds)
        self.t = t * (1 + dual * dt)
        self.r = self.program.residuals(self.x)
        self._predict()

    def face(self, clearance: float) -> tuple[Array, Array]:
        """`x` and duals for which the tied kinks are met exactly and no other dual has slack.

        Tied kinks are far stiffer than the others, so the last system nearly solves this one.
        A row stays `clearance` inside the flat side of its kink, where rounding costs nothing.
        """
        program = self.program
        is_tied = self.is_tied
        x = self.x
        r = self.r
        a = np.where(is_tied, self.a, np.where(self._ds < self._dt, program.right, program.left))
        inside = clearance * ((program.right == 0) * 1.0 - (program.left == 0))
        inside[program.of_coefficients], before = 0.0, np.inf
        for _ in range(_FACE_STEPS):
            dx, changes, da = self._system.solve(program.gradient(x, a), (r - inside) * is_tied)
            x, a = program.snapped(x + dx, is_tied), a + da * is_tied
            if not 0 < (size := np.abs(changes[program.of_rows]).max()) < before / 2:
                break
            r, before = program.residuals(x), size
        return x, np.clip(a, program.left, program.right)
