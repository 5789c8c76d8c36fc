"""Boxes on a linear image of the variable, which a penalty may state but are constraints."""

from typing import Any

import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

from proxel.penalties import Box, Composed, Penalty, Sum
from proxel.problems.function.nest import Leaf, nest_of


def split_off_limits(penalty: Any, x0: object) -> tuple[Any, list[object]]:
    """The rest of the penalty, and a constraint for each `Composed(Box(...), ...)` in it."""
    if not isinstance(penalty, Penalty) or not isinstance(nest_of(x0), Leaf):
        return penalty, []
    kept, limits = [], []
    for term in penalty.terms if isinstance(penalty, Sum) else [penalty]:
        if isinstance(term, Composed) and isinstance(term.penalty, Box):
            limits.append(_constraint(term.operator, term.penalty))
        else:
            kept.append(term)
    if not limits:
        return penalty, []
    return Sum(tuple(kept)) if len(kept) > 1 else kept[0] if kept else None, limits


def _constraint(operator: LinearOperator | sp.sparray, box: Box) -> object:
    if not isinstance(operator, LinearOperator):
        return LinearConstraint(operator, box.lower, box.upper)
    return NonlinearConstraint(
        lambda x: operator @ x.ravel(), box.lower, box.upper, lambda x: operator
    )
