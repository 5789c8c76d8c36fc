"""The forms of a Hessian on all columns, each with what it is expected to cost.

`Whole` is one matrix over all coefficients, and `Joint` is the same for a loss that ties the rows
together. `ByClass` has a matrix for each class, and `ByRows` works in the span of the rows.
`cheapest` chooses among them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.linalg import qr, solve_triangular

from proxel import costs
from proxel.arrays import Array
from proxel.core.capabilities import Capability, offered
from proxel.linalg.cholesky import Cholesky, PackedCholesky
from proxel.margins.joint import joint_hessian, joint_hessian_cost
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.margins.samples import Samples
from proxel.matrices import HasGram
from proxel.penalties.forms import Form
from proxel.solvers.newton.floors import diagonal_floor
from proxel.solvers.newton.sampling import HessianSampler, sample_size
from proxel.solvers.newton.updates import Composite, Factorised
from proxel.tolerances import EPS, TINY

_STALE = 0.4  # A Hessian is stale once the rows' curvatures have moved by this share of their sum.
_MARGINS_COMPARED = 30_000  # So many show that well enough.
_FEW_COEFFICIENTS = 150  # They keep the exact method, whose last step is far better than asked.
_MOST_CHEAP_SIDE = 300  # A larger matrix takes longer to factorise than a step takes.
# Below this pivot, Cholesky's method has lost most digits, and QR is used if it takes little time.
_LEAST_PIVOT = 1e-12
_MOST_QR_WORK = 1e8
_MOST_TIED_SIDE = 2000  # The whole matrix is affordable up to here, if no other form is of use.


def _factorising(side: int, count: int = 1) -> float:
    """The cost of assembling and factorising `count` matrices; infinite if they do not fit."""
    if count * side**2 > costs.MOST_HESSIAN_ENTRIES:
        return math.inf
    return count * costs.factorisation(side)


def _sampling(design: HasGram, samples: Samples, width: int) -> float:
    share = min(sample_size(design, samples, width) / design.n, 1.0)
    return share * design.gram_cost(width) * samples.width / width


class Hessians(ABC):
    """A source of models.

    Attributes
    ----------
    steps_per_digit
        If the falls of the objective shrink more slowly, a model is too coarse.
    price
        After how many slow steps a model is renewed, even if it cannot be refined.
    """

    steps_per_digit = 4
    price = math.inf

    def __init__(self, objective: LinearObjective, rng: np.random.Generator) -> None:
        self._objective = objective
        self._is_cheap = False

    @staticmethod
    def cost(design: HasGram, samples: Samples, penalty: Form) -> float:
        """Of a whole solve; infinite where this form does not apply."""
        return math.inf

    @abstractmethod
    def _build(self, point: LinearPoint) -> Factorised | Composite: ...

    def model(self, point: LinearPoint) -> Factorised | Composite:
        self._curvatures = point.curvatures
        return self._build(point)

    def enter(self, start: LinearPoint) -> LinearPoint:
        """A point no worse than `start`, from which this form's steps can reach the solution."""
        return start

    def refine(self) -> bool:
        """Make later models more accurate, if that is possible."""
        return False

    def is_stale(self, point: LinearPoint) -> bool:
        """Whether the samples' curvatures have moved enough since the last model."""
        samples = self._objective.samples
        if samples.loss.is_quadratic:
            return False
        if self._is_cheap:
            return True
        some = slice(None, None, 1 + point.margins.size // _MARGINS_COMPARED)
        weights = samples.weights[some]
        now = samples.curvatures(point.margins, point.slopes, some)
        moved = weights @ np.abs(now - self._curvatures[some])
        return moved.sum() > _STALE * (weights @ now).sum()


class Whole(Hessians):
    """One matrix over all coefficients."""

    def __init__(self, objective: LinearObjective, rng: np.random.Generator) -> None:
        super().__init__(objective, rng)
        design = offered(objective.design, HasGram)
        width = objective.shape[1]
        self._sampler = HessianSampler(objective, rng, width)
        if not objective.samples.loss.is_quadratic:
            cost = design.gram_cost(width) + _factorising(len(objective.null.x))
            self.price = max(cost / design.pass_cost(width) / 2, self.steps_per_digit)
        self._is_cheap = (
            self._sampler.is_exact
            and len(objective.null.x) < _MOST_CHEAP_SIDE
            and design.gram_cost(width) < max(costs.NEGLIGIBLE, 1.5 * design.pass_cost(width))
        )

    @staticmethod
    def cost(design: HasGram, samples: Samples, penalty: Form) -> float:
        width = samples.width
        once = _sampling(design, samples, width) + _factorising((design.d + 1) * width)
        return costs.newton_solve(once, design.pass_cost(width), samples.loss.is_quadratic)

    def _build(self, point: LinearPoint) -> Factorised | Composite:
        hessian = self._sampler.hessian(point)
        if self._objective.is_smooth:
            factor = Cholesky(hessian)
            design = self._objective.design
            is_small = self._objective.shape[1] == 1 and design.n * design.d**2 < _MOST_QR_WORK
            if factor.least_pivot < _LEAST_PIVOT and is_small:
                factor.lower = _root_by_qr(point)
            return Factorised(factor.solve)
        return Composite(hessian, self._sampler.is_exact)

    def refine(self) -> bool:
        return self._sampler.refine()


def _root_by_qr(point: LinearPoint) -> Array:
    """The Hessian's Cholesky factor from the rows, which have twice its digits."""
    objective = point.objective
    design = offered(objective.design, HasGram)
    rows = np.column_stack([design.centred(slice(None)), np.full(design.n, design.constant)])
    rows *= np.sqrt(objective.samples.weigh(point.curvatures))
    floor = diagonal_floor(point, design, 1, objective.penalty.l2) + EPS**2 * (rows**2).sum(axis=0)
    return qr(np.vstack([rows, np.diag(np.sqrt(floor))]), mode="raw", check_finite=False)[1].T


class Joint(Hessians):
    """The exact matrix of a loss that ties the rows together."""

    def __init__(self, objective: LinearObjective, rng: np.random.Generator) -> None:
        super().__init__(objective, rng)
        design = offered(objective.design, HasGram)
        self._design = design
        cost = joint_hessian_cost(design) + _factorising(design.d + 1)
        self._is_cheap = cost < costs.NEGLIGIBLE
        self.price = max(cost / design.pass_cost(1) / 2, self.steps_per_digit)

    @staticmethod
    def cost(design: HasGram, samples: Samples, penalty: Form) -> float:
        once = joint_hessian_cost(design) + _factorising(design.d + 1)
        return costs.newton_solve(once, design.pass_cost(1), False)

    def _build(self, point: LinearPoint) -> Factorised | Composite:
        objective = self._objective
        hessian = joint_hessian(self._design, objective.samples, point.margins)
        objective.passes += 2
        floor = diagonal_floor(point, self._design, 1, objective.penalty.l2)
        np.einsum("jj->j", hessian)[...] += floor
        if objective.is_smooth:
            return Factorised(Cholesky(hessian).solve)
        return Composite(hessian, is_exact=True)


class ByClass(Hessians):
    """One matrix per class. L-BFGS learns how the classes interact."""

    steps_per_digit = 10

    def __init__(self, objective: LinearObjective, rng: np.random.Generator) -> None:
        super().__init__(objective, rng)
        self._sampler = HessianSampler(objective, rng, 1)

    @staticmethod
    def cost(design: HasGram, samples: Samples, penalty: Form) -> float:
        side = design.d + 1
        width = samples.width
        if width == 1 or side * width <= _FEW_COEFFICIENTS or not penalty.is_smooth:
            return math.inf
        hessians = _sampling(design, samples, 1) + _factorising(side, width)
        return costs.solve_by_class(hessians, design.pass_cost(width), side, width)

    def _build(self, point: LinearPoint) -> Factorised:
        shape = self._objective.shape
        if point is self._objective.null and self._objective.samples.loss.couples_classes:
            # All samples are alike, so the classes differ by a factor.
            first = int(point.curvatures[0].argmax())
            shared = PackedCholesky(self._sampler.hessian(point, first))
            factors = [shared] * shape[1]
            scales = point.curvatures[0, first] / np.maximum(point.curvatures[0], 1e-6)
        else:
            factors = [PackedCholesky(self._sampler.hessian(point, k)) for k in range(shape[1])]
            scales = 1.0

        def solve(gradient: Array) -> Array:
            return scales * _solve_each(factors, gradient)

        return Factorised(_without_shift(solve, self._objective))

    def refine(self) -> bool:
        return self._sampler.refine()


def row_root(design: HasGram) -> Array:
    """A lower triangular `L` with `L L' = X X'`, for the centred rows."""
    gram = design.row_gram.copy()
    np.einsum("ii->i", gram)[...] += 1e-15 * gram.trace() + TINY
    return np.tril(Cholesky(gram).lower)


class ByRows(Hessians):
    """For few rows and an l2 term, where the solution lies in the span of the rows.

    With `X X' = L L'`, the columns of `X' inverse(L')` are an orthonormal basis of that span, and
    in it the data is `L`.
    """

    def __init__(self, objective: LinearObjective, rng: np.random.Generator) -> None:
        super().__init__(objective, rng)
        design = offered(objective.design, HasGram)
        self._root = row_root(design)
        self._is_cheap = design.n < _MOST_CHEAP_SIDE
        objective.passes += 1
        self._data = np.column_stack([self._root, np.full(design.n, design.constant)])

    @staticmethod
    def cost(design: HasGram, samples: Samples, penalty: Form) -> float:
        width = samples.width
        has_one_l2 = penalty.is_smooth and np.ndim(penalty.l2) == 0 and penalty.l2
        if design.d * width <= _FEW_COEFFICIENTS or not has_one_l2:
            return math.inf
        gram = costs.row_gram(design.n, design.entries, design.is_sparse)
        factors = _factorising(design.n, width)
        one_pass = design.pass_cost(width)
        return gram + costs.solve_in_row_span(factors, one_pass, width, samples.loss.is_quadratic)

    def _in_span(self, coefficients: Array, change: Callable[[Array], Array]) -> Array:
        """Project on the span, apply `change` in its basis, and map back."""
        design = offered(self._objective.design, HasGram)
        solve = partial(solve_triangular, self._root, lower=True, check_finite=False)
        self._objective.passes += 1
        without_intercept = coefficients.copy()
        without_intercept[-1] = 0
        inside = solve(design.multiply(without_intercept))
        changed = change(np.vstack([inside, coefficients[-1]]))
        out = design.multiply_transposed(solve(changed[:-1], trans="T"))
        out[-1] = changed[-1]
        return out

    def enter(self, start: LinearPoint) -> LinearPoint:
        if start is self._objective.null:
            return start
        return self._objective.at(self._in_span(start.coefficients, lambda inside: inside).ravel())

    def _build(self, point: LinearPoint) -> Factorised:
        objective = self._objective
        of_intercept = diagonal_floor(point, objective.design, 1, 0.0)[-1]
        floor = np.append(np.full(len(self._root), objective.penalty.l2), of_intercept)
        factors = []
        for curvatures in objective.samples.weigh(point.curvatures).T:
            weighted = np.sqrt(curvatures)[:, None] * self._data
            factors.append(PackedCholesky(weighted.T @ weighted + np.diag(floor)))
        solve = partial(self._in_span, change=partial(_solve_each, factors))
        return Factorised(_without_shift(solve, objective))


def cheapest(design: HasGram, samples: Samples, penalty: Form) -> tuple[float, type[Hessians]]:
    forms: list[type[Hessians]] = [Whole, ByClass, ByRows]
    if Capability.PER_ROW not in samples.loss.offers:
        forms = [Joint]
    if samples.loss.ties_classes_at_corners and (design.d + 1) * samples.width < _MOST_TIED_SIDE:
        forms = [Whole]  # A corner ties its classes too tightly for blocks that ignore it.
    priced = [(form.cost(design, samples, penalty), form) for form in forms]
    return min(priced, key=lambda pair: pair[0])


def _solve_each(factors: Sequence[PackedCholesky], columns: Array) -> Array:
    pairs = zip(factors, columns.T, strict=True)
    return np.column_stack([factor.solve(column) for factor, column in pairs])


def _without_shift(
    solve: Callable[[Array], Array], objective: LinearObjective
) -> Callable[[Array], Array]:
    """Shifting all classes alike changes no loss, so steps keep the mean over classes at zero."""
    shape = objective.shape
    centring = np.eye(shape[1])
    if objective.samples.loss.couples_classes:
        centring -= 1 / shape[1]
    return lambda gradient: (solve(gradient.reshape(shape) @ centring) @ centring).ravel()
