"""The sorted l1 norm."""

import numpy as np

from proxel.arrays import Array
from proxel.penalties.forms import Sorted
from proxel.solvers.structures.base import Curvature, LocalModel, Structure, structure_of
from proxel.solvers.structures.expansion import Expansion
from proxel.solvers.structures.sorted_model import SortedModel


class SortedStructure(Structure[Sorted]):
    takes_gram = True

    def model_of_gram(self, gram: Array) -> LocalModel:
        return Expansion(gram, self.form, SortedModel)

    def local_model(
        self, curvature: Curvature, sweeps: int, rng: np.random.Generator
    ) -> LocalModel:
        return Expansion(curvature, self.form, SortedModel)


structure_of.register(Sorted, SortedStructure)
