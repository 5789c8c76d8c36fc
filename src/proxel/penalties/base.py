"""The contract of a penalty."""

import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix, Values, norm
from proxel.exports import name_publicly
from proxel.penalties.forms import Coordinatewise, Coupled, Form, Grouped, Separable, Sorted
from proxel.penalties.forms.coupled.terms import Opaque, Term, Variation
from proxel.penalties.forms.joint import Joint

SHARED_PARAMETERS = """
    strength : float
        How strong the penalty is, like scikit-learn's ``alpha``. It is at least zero.
    positive : bool, default=False
        Whether to add the constraint ``x >= 0``.
    weights : array-like or dict, optional
        A nonnegative factor for the penalty of each coordinate or, in a linear model, of each
        feature. Zero leaves it unpenalised. A dictionary names columns of a data frame, and gives
        the others 1.
"""


@dataclass(frozen=True)
class Variable:
    """What a penalty applies to. In a linear model, each row of `shape` belongs to a feature.

    The columns of a data frame have the `names`, and each has become `widths` consecutive features.
    `grid` is the shape of an image whose pixels are the features.
    """

    shape: tuple[int, ...]
    has_features: bool = False
    widths: tuple[int, ...] | None = None
    grid: tuple[int, ...] | None = None
    names: tuple[str, ...] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def by_name(self, weights: Mapping[str, float]) -> Array:
        """A weight for each feature, which is 1 unless its column is named."""
        if self.names is None or self.widths is None:
            raise ValueError("A penalty's weights can name columns only if X is a data frame.")
        if unknown := sorted(weights.keys() - set(self.names)):
            raise ValueError(
                f"The penalty's weights name {unknown[0]!r}, which is not a column of X. It has "
                f"{reprlib.repr(list(self.names))}."
            )
        return np.repeat([weights.get(name, 1.0) for name in self.names], self.widths)

    def spread(self, name: str, values: Array | Mapping[str, float]) -> Values:
        """`values` as a number, or as a vector with an entry for each coordinate."""
        if isinstance(values, Mapping):
            values = self.by_name(values)
        if not values.ndim:
            return float(values)
        if self.has_features and name == "weights" and values.ndim > 1:
            raise ValueError(
                f"A linear model takes one weight per feature; got shape {values.shape}."
            )
        try:
            is_per_feature = self.has_features and values.ndim == 1
            return np.broadcast_to(
                values[:, None] if is_per_feature else values, self.shape
            ).ravel()
        except ValueError:
            what = (
                f"{self.shape[0]} features"
                if self.has_features
                else f"a variable of shape {self.shape}"
            )
            raise ValueError(
                f"{name.capitalize()} of shape {values.shape} do not fit {what}."
            ) from None


class Penalty(ABC):
    """The base class of penalties and sets: a function ``h`` with a cheap proximal map.

    For your own convex penalty in `minimize` or `FiniteSum`, subclass it and define two methods.
    ``value(x)`` returns ``h(x)``, and ``prox(x, step)`` returns the minimiser over ``u`` of
    ``step * h(u) + |u - x|^2 / 2``. Neither may change its arguments.

    See Also
    --------
    Custom : The same from two functions.
    CoordinatePenalty : A penalty of your own that linear models take too.

    References
    ----------
    N. Parikh and S. Boyd, "Proximal algorithms", 2014.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import minimize, penalties
    >>> class Length(penalties.Penalty):
    ...     def value(self, x):
    ...         return np.linalg.norm(x)
    ...
    ...     def prox(self, x, step):
    ...         return x * (1 - step / max(np.linalg.norm(x), step))
    >>> def distance(x):
    ...     return np.sum((x - [3, 4]) ** 2) / 2, x - [3, 4]
    >>> minimize(distance, [1.0, 1.0], jac=True, penalty=Length()).x.round(3).tolist()
    [2.4, 3.2]
    """

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        name_publicly(cls)

    @abstractmethod
    def value(self, x: Array) -> float:
        """`h(x)`."""

    @abstractmethod
    def prox(self, x: Array, step: float) -> Array:
        """The minimiser of `step * h(u) + |u - x|^2 / 2`."""

    def prox_and_value(self, x: Array, step: float) -> tuple[Array, float]:
        """The proximal point and `h` there, which often comes free with it."""
        moved = self.prox(x, step)
        return moved, self.value(moved)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Raise ValueError unless the penalty applies to variables of this shape."""
        return

    def form_for(self, variable: Variable) -> Form | None:
        """The same penalty with the structure that solvers can use, if it has any."""
        return None

    def added_to(self, joint: Joint, variable: Variable) -> Joint | None:
        """The sum of `joint` and itself, or None if that has no such form."""
        form = self.form_for(variable)
        return joint.plus(form) if isinstance(form, Separable) else None

    def ties_outputs(self) -> bool:
        """Whether a linear model's targets must be fitted together."""
        return False

    def __add__(self, other: "Penalty") -> "Sum":
        if not isinstance(other, Penalty):
            return NotImplemented
        return Sum(tuple(term for each in (self, other) for term in getattr(each, "terms", [each])))


name_publicly(Penalty)


class Structured(Penalty):
    """A penalty that its form defines."""

    @abstractmethod
    def form_for(self, variable: Variable) -> Form | None: ...

    def _on_flat(self, shape: tuple[int, ...]) -> Form | Joint:
        joint = self.added_to(Joint(), Variable(shape))
        if joint and not joint.is_separable:
            joint.check(math.prod(shape))
            return joint
        form = self.form_for(Variable(shape))
        assert form
        return form

    def value(self, x: Array) -> float:
        return self._on_flat(np.shape(x)).value(np.ravel(x))

    def prox(self, x: Array, step: float) -> Array:
        return self._on_flat(np.shape(x)).prox(np.ravel(x) * 1.0, step).reshape(np.shape(x))


@dataclass(frozen=True)
class Sum(Structured):
    """A sum of penalties, which is what ``+`` makes of them.

    A sum can be used only if its joint proximal map is exact, and raises ``ValueError`` otherwise.
    Elastic nets and boxes add freely. A group penalty takes an l1 term, an unweighted l2 term and
    sign constraints. So does `SLOPE`, if the l1 term is unweighted too. A nonconvex penalty takes
    an l2 term and sign constraints. `Composed` and `TotalVariation` take any convex penalties, and
    boxes. In `minimize`, elastic nets and boxes also add to one `L1` about a centre, and to one
    `Simplex` or `L1Ball`.

    Parameters
    ----------
    terms : tuple of Penalty
        The penalties to add.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import L1, Box
    >>> penalty = L1(1.0) + Box(-2.0, 2.0)
    >>> penalty.prox(np.array([0.5, 2.0, 9.0]), step=1.0).tolist()
    [0.0, 1.0, 2.0]
    """

    terms: tuple[Penalty, ...]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    def ties_outputs(self) -> bool:
        return any(term.ties_outputs() for term in self.terms)

    def added_to(self, joint: Joint, variable: Variable) -> Joint | None:
        for term in self.terms:
            if (larger := term.added_to(joint, variable)) is None:
                return None
            joint = larger
        return joint

    def form_for(self, variable: Variable) -> Form:
        forms = [term.form_for(variable) for term in self.terms]
        base = reduce(Separable.plus, (f for f in forms if isinstance(f, Separable)), Separable())
        if any(isinstance(form, Coupled) for form in forms):
            identity = sp.eye_array(variable.size, format="csr")
            terms: list[Term | Variation] = []
            for each, form in zip(self.terms, forms, strict=True):
                if isinstance(form, Coupled):
                    terms += form.terms
                    base = base.plus(form.base)
                elif not isinstance(form, Separable):
                    terms += term_of(each, variable, identity)
            return Coupled(base, tuple(terms))
        match [form for form in forms if not isinstance(form, Separable)]:
            case []:
                return base
            case [Grouped() as form] if base.bounds_only_signs and not np.ndim(base.l2):
                return replace(form, base=base.sized(variable.size))
            case [Sorted() as form] if base.bounds_only_signs and not np.ndim(base.l1 + base.l2):
                return form.plus(base)
            case [Coordinatewise() as form] if not base.has_l1 and (
                form.formula.is_convex or base.bounds_only_signs
            ):
                return replace(form, base=base)
        raise ValueError(f"The terms of {self!r} cannot be added: their joint prox is not known.")


def term_of(penalty: Penalty, image: Variable, operator: Matrix) -> tuple[Term, ...]:
    """`penalty(operator @ x)`, where that product has the shape of `image`."""
    penalty.check_shape(image.shape)
    form = penalty.form_for(image)
    if form and form.split()[1]:
        raise ValueError(f"A penalty beside or behind an operator must be convex; got {penalty!r}.")
    probe = 1e9 * np.cos(np.arange(image.size)).reshape(image.shape)
    outer = form or Opaque(
        lambda z: penalty.value(z.reshape(image.shape)),
        lambda z, step: np.ravel(penalty.prox(z.reshape(image.shape), step)),
    )
    if isinstance(penalty, ConvexSet) or not all(
        math.isfinite(outer.value(side * probe.ravel())) for side in (1, -1)
    ):
        raise ValueError(
            f"{penalty!r} holds a constraint, which an inexact proximal map would break. Pass "
            "that to minimize as one of its constraints."
        )
    if not isinstance(outer, Coupled):
        return (Term(outer, operator),)
    inner = [each.as_term() for each in outer.terms]
    inner += [Term(outer.base, sp.eye_array(image.size))] * (outer.base.has_l1 or outer.base.has_l2)
    return tuple(term.after(operator) for term in inner)


class ConvexSet(Penalty):
    """Zero on a set and infinite outside it, rounding apart."""

    @abstractmethod
    def project(self, x: Array) -> Array:
        """The nearest point of the set."""

    def value(self, x: Array) -> float:
        return 0.0 if norm((self.project(x) - x).ravel()) <= 1e-10 * norm(x.ravel()) else math.inf

    def prox(self, x: Array, step: float) -> Array:
        return self.project(x)

    def prox_and_value(self, x: Array, step: float) -> tuple[Array, float]:
        return self.project(x), 0.0
