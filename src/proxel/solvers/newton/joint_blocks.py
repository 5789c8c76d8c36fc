"""Cox's loss on a copy of some columns, for the compiled Newton loop."""

from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import Compilable, unsigned
from proxel.compiler.lapack import row_products
from proxel.losses.cox import PartialLikelihood
from proxel.losses.risk_sets import RiskSets
from proxel.margins.samples import Samples
from proxel.matrices import HasGram
from proxel.solvers.newton.blocks import Block, DesignBlock, block_for, clear, mirror

_MOST_ENTRIES = 4_000_000  # Of the dense copy.
_ALWAYS_COPIED = 250_000  # Entries. A larger copy may have ten times those of sparse columns.


@dataclass(frozen=True)
class RiskBlock(Block, Compilable):
    """The rows are in the order of the risk sets. The last four are scratch."""

    columns: Array
    sets: RiskSets
    pass_work: float
    hessian_passes: float
    sums: Array
    margins: Array
    slopes: Array
    products: Array

    has_conjugate = False

    @staticmethod
    def of(design: HasGram, loss: PartialLikelihood) -> "RiskBlock":
        d = design.d
        n = len(loss.order)
        return RiskBlock(
            np.ascontiguousarray(design.centred(loss.order).T),
            loss.sets,
            pass_work=n * (2.0 * d + 60),
            hessian_passes=1 + d * (30 + d / 3) / (60 + 2 * d),
            sums=loss.sets.new_room(),
            margins=np.empty(n),
            slopes=np.empty(n),
            products=np.empty((d, n)),
        )

    def evaluate_at(self, x: Array, gradient: Array) -> float:
        d = unsigned(len(self.columns))
        n = unsigned(len(self.margins))
        clear(self.margins)
        for j in range(d):
            coefficient = x[j]
            if coefficient != 0.0:
                for i in range(n):
                    self.margins[i] += coefficient * self.columns[j, i]
        value = self.sets.partial_loss(self.margins, self.slopes, self.sums)
        for j in range(d):
            total = 0.0
            for i in range(n):
                total += self.slopes[i] * self.columns[j, i]
            gradient[j] = total
        gradient[d] = 0.0  # The model has no intercept, whose place stays at zero.
        return value

    def fill_hessian(self, out: Array) -> None:
        d = unsigned(len(self.columns))
        for j in range(d):
            self.sets.apply_hessian(self.columns[j], self.products[j], self.sums)
        row_products(self.products, self.columns, out)
        for j in range(d):
            out[j, j] = max(out[j, j], 0.0)
            out[j, d] = 0.0
        out[d, d] = 1.0
        mirror(out)


@block_for.register
def _(loss: PartialLikelihood, design: HasGram, samples: Samples) -> Block:
    if design.n * design.d <= min(_MOST_ENTRIES, 10 * design.entries + _ALWAYS_COPIED):
        return RiskBlock.of(design, loss)
    return DesignBlock(design, samples)
