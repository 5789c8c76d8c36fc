"""What is known of a linear model's columns before it is solved."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.frames.features import Feature, column_names
from proxel.margins.basis import Basis, LeftoverBasis
from proxel.margins.dependence import Dependence, find_dependence
from proxel.margins.row_source import RowSource
from proxel.matrices import Design
from proxel.penalties.forms import Form
from proxel.runtime.clock import OutOfTime

_MOST_NAMED = 8  # In one message.


@dataclass(frozen=True, eq=False)
class Names:
    """What the user calls the `count` columns."""

    features: Sequence[Feature] | None
    count: int

    def listed(self, columns: Array) -> str:
        """Some columns for a message, as in `'start' and 'end'` or `0, 1 and 4`."""
        shown = columns[:_MOST_NAMED].tolist()
        if self.features is None:
            words = [str(column) for column in shown]
        else:
            names = column_names(self.features, self.count)
            words = [repr(names[column]) for column in shown]
        if len(columns) > len(words):
            words.append("others")
        if len(words) == 1:
            return f"column {words[0]}"
        return f"columns {', '.join(words[:-1])} and {words[-1]}"


@dataclass(frozen=True, eq=False)
class Columns:
    """The user's columns, and the basis that stands for them in a solve.

    Attributes
    ----------
    dependence
        Among the unpenalised columns; None if there is none, or if they are too many to tell.
    is_examined
        False if the time ran out during the search for it. No point can be certified then.
    """

    design: Design
    names: Names
    dependence: Dependence | None
    basis: Basis
    is_examined: bool = True


def free_columns(design: Design, penalty: Form, width: int) -> Array:
    """The columns that vary, and whose coefficients are neither penalised nor bounded."""
    below, above = penalty.open_ends()
    if not np.any(below & above):
        return np.zeros(0, int)
    is_free = np.broadcast_to(below & above, design.d * width).reshape(design.d, width)
    return np.flatnonzero(is_free.all(axis=1) & (design.variances > 0))


def examine_columns(source: RowSource, free: Array, names: Names, can_replace: bool) -> Columns:
    """Find the dependence among the `free` columns, and change the basis if that is needed."""
    design = source.design
    dependence = None
    basis = Basis()
    try:
        # More columns than rows are all dependent. Their shortest solution needs them as they are.
        if 0 < len(free) < design.n and source.affords_gram(len(free), 1):
            dependence = find_dependence(source, free)
        if dependence and not dependence.is_exact and can_replace:
            basis = LeftoverBasis.of(source, dependence)
    except OutOfTime:
        return Columns(design, names, None, basis, is_examined=False)
    return Columns(design, names, dependence, basis)


class FreeColumns(NamedTuple):
    """The unpenalised columns, and as many of them as vary and do not depend on each other."""

    every: Array
    independent: Array


NO_FREE_COLUMNS = FreeColumns(np.zeros(0, int), np.zeros(0, int))
