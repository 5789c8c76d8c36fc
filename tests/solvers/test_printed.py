"""The printed accelerators against NumPy transcriptions of the thesis's boxes, and its bounds."""

from itertools import count, islice

import numpy as np
import pytest

import proxel
from proxel import losses, penalties, solvers
from proxel.core.solver import Constants, InnerRun, InnerSolver
from proxel.solvers.accelerators import catalyst, four_wd, qning

X, Y = np.split(np.random.default_rng(0).normal(size=(20, 6)), [5], axis=1)
X, Y = X * np.geomspace(0.1, 1, 5), Y[:, 0]
L = np.linalg.norm(X, 2) ** 2 / 20
CASES = pytest.mark.parametrize(("l1", "mu"), [(0, 0), (0, 0.01), (0.005, 0), (0.005, 0.01)])


class Gradient(InnerSolver, InnerRun):
    name = "gradient"
    is_built_in = True  # The boxes are checked in the coordinates of Proxel's own solvers.

    def begin(self, objective, start, rng):
        return self

    def suggest_kappa(self):
        return L

    def constants(self):
        return Constants(L, 1)

    def move(self, kappa, centre, warm_start):
        self.term, self.point = (kappa, centre), warm_start()

    def run_pass(self):
        self.point = self.point.objective.model_step(self.point, L, *self.term)
        return self.point


class Box:
    def __init__(self, l1, mu):
        self.l1, self.mu = l1, mu
        problem = proxel.LinearProblem(X, Y, losses.Squared(), penalties.ElasticNet(l1, mu))
        self.objective = problem.objective(None, by_rows=True)
        self.gap = self.objective.certify(self.objective.start).gap or self.h(np.zeros(5))

    def psi(self, x):
        return self.l1 * abs(x).sum() + self.mu / 2 * x @ x

    def h(self, x, kappa=0, y=0):
        return np.mean((X @ x - Y) ** 2) / 2 + self.psi(x) + kappa / 2 * np.sum((x - y) ** 2)

    def soft(self, v, curvature):
        return np.sign(v) * np.maximum(abs(v) - self.l1, 0) / (curvature + self.mu)

    def step(self, x, kappa, y, M=L):
        return self.soft(M * x + kappa * y - X.T @ (X @ x - Y) / 20, M + kappa)

    def start(self, x, kappa, y):
        return self.step(x, kappa, y) if self.l1 else x

    def solve(self, z, kappa, y, T, absolute=np.inf, relative=0):
        for t in count(1):
            z = self.step(z, kappa, y)
            yield z
            u = self.step(z, kappa, y, 0)
            gap = self.h(z, kappa, y) - self.h(u, kappa, y) + np.mean((X @ (u - z)) ** 2) / 2
            if t >= T and gap <= absolute + relative * kappa * np.sum((z - y) ** 2):
                return z

    def catalyst(self, rule, mu=None, best_start=None):
        mu = self.mu if mu is None else mu
        kappa = L - mu
        q = mu / (mu + kappa)
        x = y = y_old = np.zeros(5)
        alpha, r = q**0.5 or 1, q**0.5
        for k in count(1):
            z = self.start(y if rule == "relative" else x + (1 - q) * (y - y_old), kappa, y)
            if rule == "one-pass" if best_start is None else best_start:
                z = min(x, z, key=lambda w: self.h(w, kappa, y))
            accuracy = {
                "one-pass": (),
                "absolute": (2 / 9 * self.gap * ((1 - 0.9 * r) ** k if q else (k + 1) ** -4.1),),
                "relative": (0, (r / (2 - r) if q else (k + 1) ** -2) / 2),
            }[rule]
            z = yield from self.solve(z, kappa, y, 1 if accuracy else 2, *accuracy)
            new = np.roots([1, alpha**2 - q, -(alpha**2)]).max()
            y_old, y = y, z + alpha * (1 - alpha) / (alpha**2 + new) * (z - x)
            x, alpha = z, new

    def qning(self, rule, by_envelope=False):
        kappa = L + self.mu
        rho = self.mu / (4 * (self.mu + kappa))

        def estimate(k, x):
            fixed = (self.gap / 2 * (1 - rho) ** (k + 1),) if rho else (0, 1 / 2)
            accuracy = {"one-pass": (), "adaptive": (0, 1 / 36), "absolute": fixed}[rule]
            z = yield from self.solve(self.start(x, kappa, x), kappa, x, 1, *accuracy)
            return x, kappa * (x - z), self.h(z, kappa, x), z

        H, now = np.eye(5) / kappa, (yield from estimate(0, np.zeros(5)))
        for k in count(1):
            x, g, F, z = now
            now = yield from estimate(k, x - H @ g)
            is_no_worse = self.h(now[0]) <= self.h(z) + 1e-15  # At first the two are one point.
            if not (now[2] <= F - g @ g / (2 * kappa) if rho or by_envelope else is_no_worse):
                now = yield from estimate(k, z)
            s, y = now[0] - x, now[1] - g
            if s @ y > 0:
                V = np.eye(5) - np.outer(y, s) / (s @ y)
                H = V.T @ H @ V + np.outer(s, s) / (s @ y)

    def four_wd(self, kappa, T, S):
        """It yields the best accepted point after each pass."""
        x = v = np.zeros(5)
        alpha, convex = 1, kappa
        for k in count(1):
            while True:
                *_, z = self.solve(self.start(x, kappa, x), kappa, x, T)
                g = X.T @ (X @ z - Y) / 20 + self.mu * z + kappa * (z - x)
                g = np.where(z, g + self.l1 * np.sign(z), np.maximum(abs(g) - self.l1, 0))
                if self.h(z, kappa, x) <= self.h(x) and g @ g <= kappa**2 * (z - x) @ (z - x):
                    break
                yield from [x] * T
                kappa *= 2
            y, passes = alpha * v + (1 - alpha) * x, int(np.ceil(S * np.log(k + 1)))
            *_, w = self.solve(self.start(y, convex, y), convex, y, passes)
            yield from [x] * (T - 1) + [z] * passes
            v, x = x + (w - x) / alpha, min(w, z, key=self.h)
            alpha = (np.sqrt(alpha**4 + 4 * alpha**2) - alpha**2) / 2
            yield x

    def miso(self):
        rng, z, x = np.random.default_rng(0), np.zeros((20, 5)), np.zeros(5)
        delta = min(1, 20 * self.mu / (2 * (X**2).sum(axis=1).max()))
        while True:
            for i in rng.integers(20, size=20):
                z[i] = (1 - delta) * z[i] - delta * (X[i] @ x - Y[i]) * X[i] / self.mu
                x = self.soft(self.mu * z.mean(axis=0), 0)
            yield x

    def catalyst_miso(self, rule):
        """Sample `i` has the lower bound of slope `a[i]` in its margin."""
        rng, a, stiffest = np.random.default_rng(0), np.zeros(20), (X**2).sum(axis=1).max()
        kappa = stiffest / 21 - self.mu
        q, damping = self.mu / (self.mu + kappa), min(1, 20 * (self.mu + kappa) / (2 * stiffest))
        x = y = np.zeros(5)
        alpha, r = q**0.5 or 1, q**0.5
        for k in count(1):
            if rule == "relative":  # Proposition 11. To keep `a` is Proposition 10.
                a = X @ y - Y
            z, delta = self.soft(kappa * y - a @ X / 20, kappa), r / (2 - r) or (k + 1) ** -2
            while True:
                for i in rng.integers(20, size=20):
                    a[i] += damping * (X[i] @ z - Y[i] - a[i])
                    z = self.soft(kappa * y - a @ X / 20, kappa)
                yield z
                gap = np.mean((X @ z - Y - a) ** 2) / 2
                if rule == "one-pass" or gap <= delta * kappa / 2 * (z - y) @ (z - y):
                    break
            new = np.roots([1, alpha**2 - q, -(alpha**2)]).max()
            x, y, alpha = z, z + alpha * (1 - alpha) / (alpha**2 + new) * (z - x), new

    def check(self, solver, expected, length):
        points = solver.iterate(self.objective, self.objective.start, np.random.default_rng(0))
        found = [point.x[:-1] for point in islice(points, length)]
        np.testing.assert_allclose(found, list(islice(expected, length)), atol=1e-9)


@CASES
@pytest.mark.parametrize("rule", ["one-pass", "absolute", "relative"])
def test_catalyst(l1, mu, rule):
    box, T = Box(l1, mu), 2 if rule == "one-pass" else 1
    solver = solvers.Catalyst(Gradient(), stopping=rule, passes=T, variant="printed")
    box.check(solver, box.catalyst(rule), 30)


@CASES
@pytest.mark.parametrize("rule", ["one-pass", "adaptive", "absolute"])
def test_qning(l1, mu, rule):
    box = Box(l1, mu)
    box.check(solvers.QNing(Gradient(), stopping=rule, variant="printed"), box.qning(rule), 14)


@CASES
@pytest.mark.parametrize("given", [0.0, 0.02])
def test_catalyst_with_a_given_mu(l1, mu, given):
    box = Box(l1, mu)
    solver = solvers.Catalyst(Gradient(), stopping="relative", variant="printed", mu=given)
    box.check(solver, box.catalyst("relative", mu=given), 30)


@CASES
def test_catalyst_with_the_warm_start_c1_star(l1, mu):
    box = Box(l1, mu)
    solver = solvers.Catalyst(Gradient(), stopping="absolute", variant="printed", best_start=True)
    box.check(solver, box.catalyst("absolute", best_start=True), 90)


def test_the_best_start_may_be_the_last_iterate():
    box = Box(0.005, 0)
    runs = []
    for choice in True, False:
        solver = solvers.Catalyst(Gradient(), kappa=1e-3, variant="printed", best_start=choice)
        points = solver.iterate(box.objective, box.objective.start, np.random.default_rng(0))
        runs.append([point.fun for point in islice(points, 200)])
    best, usual = np.diff(runs)
    assert usual.max() > 1e-9
    assert best.max() < usual.max()


def test_quickening_1_star():
    box = Box(0.005, 0)
    solver = solvers.QNing(Gradient(), variant="printed", envelope_test=True)
    box.check(solver, box.qning("one-pass", by_envelope=True), 14)
    with pytest.raises(AssertionError):
        box.check(solver, box.qning("one-pass"), 14)


@CASES
def test_four_wd(l1, mu):
    box = Box(l1, mu)
    solver = solvers.FourWD(Gradient(), kappa=0.02, passes=2, passes_convex=3, variant="printed")
    box.check(solver, box.four_wd(0.02, 2, 3), 40)


@pytest.mark.parametrize("l1", [0, 0.005])
def test_uniform_miso(l1):
    box = Box(l1, 0.01)
    box.check(solvers.MISO(sampling="uniform"), box.miso(), 10)


@CASES
@pytest.mark.parametrize("rule", ["one-pass", "relative"])
def test_catalyst_over_miso(l1, mu, rule):
    box = Box(l1, mu)
    solver = solvers.Catalyst(solvers.MISO(sampling="uniform"), stopping=rule, variant="printed")
    box.check(solver, box.catalyst_miso(rule), 40)


@pytest.mark.parametrize("has_momentum", [True, False])
@pytest.mark.parametrize(("method", "constant"), [("catalyst", 4), ("four_wd", 16)])
def test_proposition_5_and_theorem_15_hold_only_with_momentum(method, constant, has_momentum):
    """With exact subproblems, `f(x_k) - f* <= constant kappa |x_0 - x*|^2 / (k + 1)^2`."""
    curvature, kappa = 1e-3, 1.0
    data = np.full((1, 1), curvature**0.5)  # The solution is 1.
    start = (
        proxel.LinearProblem(data, data[0], losses.Squared()).objective(None, by_rows=False).start
    )

    def proximal_point(y):
        yield from ()
        return start.objective.at(np.array([(curvature + kappa * y[0]) / (curvature + kappa), 0]))

    def step(k, h, x, y_before):
        x = yield from proximal_point(h.centre if has_momentum else x.x)
        yield x
        return x

    def extrapolate(h, k, x_bar):
        return proximal_point(h.centre if has_momentum else x_bar.x)

    if method == "catalyst":
        points = catalyst.catalyst(start, kappa, 0.0, step, lambda *_: kappa)
    else:
        points = four_wd.four_wd(
            start, kappa, count(1), lambda x: proximal_point(x.x), extrapolate, lambda *_: True
        )
    values = np.array([point.fun for point in islice(points, 600)])
    assert (values <= constant * kappa / np.arange(2, 602) ** 2).all() == has_momentum


def outer_iterates(monkeypatch, box, solver, length):
    """The first `x_k` of Catalyst, or the first `(x_k, F_k, g_k, z_k)` of QNing."""
    module, name = (catalyst, "catalyst") if solver.prefix == "catalyst" else (qning, "qning")
    loop, seen = getattr(module, name), []

    def watched(*arguments):
        def at_end_of_round(*state):
            seen.append(state[-1])
            return arguments[-1](*state)

        return loop(*arguments[:-1], at_end_of_round)

    monkeypatch.setattr(module, name, watched)
    for _ in solver.iterate(box.objective, box.objective.start, np.random.default_rng(0)):
        if len(seen) >= length:
            break
    assert len(seen) >= length
    return seen[:length]


def least_squares(mu):
    """The box, its `f*`, `f(x_0) - f*` and least curvature."""
    box, hessian = Box(0, mu), X.T @ X / 20 + mu * np.eye(5)
    lowest = box.h(np.linalg.solve(hessian, X.T @ Y / 20))
    return box, lowest, box.h(np.zeros(5)) - lowest, np.linalg.eigvalsh(hessian)[0]


@pytest.mark.parametrize(
    ("kappa", "broken"), [(10.0, None), (10.0, "momentum"), (0.01, None), (0.01, "schedule")]
)
def test_proposition_4(kappa, broken, monkeypatch):
    """`f(x_k) - f* <= 2 (1 - sqrt(q) / 2)^k (f(x_0) - f*)` under the relative rule."""
    mu = 0.01
    box, lowest, first, _ = least_squares(mu)
    if broken == "momentum":
        monkeypatch.setattr(catalyst, "_q", lambda *_: 1.0)
    if broken == "schedule":
        monkeypatch.setattr(catalyst._Method, "accuracy", lambda *_: None)
    solver = solvers.Catalyst(Gradient(), kappa=kappa, stopping="relative", variant="printed")
    errors = np.array([x.fun - lowest for x in outer_iterates(monkeypatch, box, solver, 400)])
    rate = 1 - np.sqrt(mu / (mu + kappa)) / 2
    assert (errors <= 2 * rate ** np.arange(1, 401) * first + 1e-14).all() == (broken is None)


@pytest.mark.parametrize("has_schedule", [True, False])
@pytest.mark.parametrize("theorem", ["proposition 12", "corollary 5", "proposition 15"])
def test_the_rates_of_qning_hold_only_with_their_accuracies(theorem, has_schedule, monkeypatch):
    mu, kappa, k = 0.0 if theorem == "proposition 15" else 0.001, 1e-4, np.arange(90)
    (box, lowest, first, curvature), rho = least_squares(mu), mu / (4 * (mu + kappa))
    # The theorems hold for any quasi-Newton step. A good one would hide a broken schedule.
    monkeypatch.setattr(qning.Memory, "add", lambda *_: False)
    if not has_schedule:
        monkeypatch.setattr(qning._Method, "accuracy", lambda *_: np.inf)
    rule = "adaptive" if theorem == "proposition 12" else "absolute"
    solver = solvers.QNing(Gradient(), kappa=kappa, stopping=rule, variant="printed")
    rounds = outer_iterates(monkeypatch, box, solver, len(k))
    errors = np.array([each.z.fun - lowest for each in rounds])
    if theorem == "proposition 12":
        holds = errors <= (1 - rho) ** (k + 1) * first
    elif theorem == "corollary 5":
        assert box.gap >= first
        holds = errors <= box.gap / rho * (1 - rho) ** (k + 2)
    else:
        errors = np.array([box.h(each.x[:-1]) - lowest for each in rounds])
        holds = (errors <= 2 * kappa * (2 * first / curvature) / (k + 3))[1:]
    assert holds.all() == has_schedule
