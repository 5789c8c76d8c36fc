"""Block steps with momentum, for factorisations."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import array_kernel, each, unsigned, where
from proxel.core.capabilities import Capability
from proxel.core.problem import Point
from proxel.core.solver import Solver
from proxel.penalties.forms import Separable
from proxel.problems.factorisation.coding import Coding, Moments, encode_in_parts
from proxel.problems.factorisation.problem import Factorisation, FactorisationObjective, UnitRows
from proxel.problems.factorisation.starts import dense_rows
from proxel.problems.function.composite import CompositePoint
from proxel.runtime.threads import in_parts
from proxel.solvers.momentum import advance

_REVIVING_STEPS = 30  # Later, an unused atom is one that the data has no need of.


@dataclass(frozen=True)
class Alternating(Solver):
    """Alternating minimisation with momentum, for ``NMF`` and ``DictionaryLearning``.

    It finds the best dictionary for the present codes, and extrapolates from the last such one. A
    step that raises the objective is taken again without momentum. Atoms of bounded norm are
    updated one at a time, as in [1]_.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"alternating"``.

    References
    ----------
    .. [1] J. Mairal, F. Bach, J. Ponce and G. Sapiro, "Online learning for matrix factorization and
       sparse coding", 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import NMF, solvers
    >>> X = np.outer([1.0, 2.0, 3.0], [1.0, 2.0])
    >>> model = NMF(n_components=1, solver=solvers.Alternating())
    >>> codes = model.fit_transform(X)
    >>> np.allclose(codes @ model.components_, X, atol=1e-3)
    True
    """

    name = "alternating"
    needs = (Capability.FACTORS,)

    def iterate(
        self, objective: FactorisationObjective, start: CompositePoint, rng: np.random.Generator
    ) -> Iterator[Point]:
        point = start
        earlier = start.x
        weight = 1.0
        steps = 0
        best_dictionary = _dictionary_step(objective.problem)
        while True:
            moments = objective.moments(point)
            target = objective.flatten(best_dictionary(moments, objective.dictionary(point.x)))
            if steps < _REVIVING_STEPS and _revive(objective, moments, target, rng):
                weight = 1.0
            share, weight = advance(weight)
            trial = objective.at(_ahead(objective, target, earlier, share))
            if share and not trial.fun <= point.fun + objective.value_noise(point) / 10:
                trial, weight = objective.at(target), max(weight / 4, 1.0)
            point = trial
            earlier = target
            steps = steps + 1
            yield point


@array_kernel
def _extrapolate(target: Array, earlier: Array, share: float, out: Array) -> None:
    for j in each(unsigned(len(out))):
        ahead = target[j] + share * (target[j] - earlier[j])
        out[j] = where(ahead < 0.0, 0.0, ahead)


def _ahead(objective: FactorisationObjective, target: Array, earlier: Array, share: float) -> Array:
    if isinstance(objective.problem.penalty, UnitRows):
        return objective.prox(target + share * (target - earlier), 0.0)
    ahead = np.empty(len(target))

    def part(start: int, stop: int) -> None:
        _extrapolate(target[start:stop], earlier[start:stop], share, ahead[start:stop])

    in_parts(part, len(ahead), 4 * len(ahead))
    return ahead


def _dictionary_step(problem: Factorisation) -> Callable[[Moments, Array], Array]:
    """What gives a better dictionary from the present one and the moments of its codes."""
    if isinstance(problem.penalty, UnitRows):
        return functools.partial(_by_atoms, problem.penalty)
    of_codes = problem.coding.penalty
    penalty = Separable(problem.penalty.l1, problem.penalty.l2, 0.0)

    def best_dictionary(moments: Moments, dictionary: Array) -> Array:
        signs = (dictionary.T > 0).view(np.int8)
        best = encode_in_parts(moments.gram, moments.cross, penalty, signs).T
        if (penalty.l1 or penalty.l2) and (of_codes.l1 or of_codes.l2):
            best *= _balance(of_codes, moments, penalty, best)[:, None]
        return best

    return best_dictionary


def _by_atoms(rows: UnitRows, moments: Moments, dictionary: Array) -> Array:
    """One sweep of exact steps on single atoms, as Mairal et al. update a dictionary."""
    best, gram = dictionary.copy(), moments.gram
    for k in np.flatnonzero(gram.diagonal()):
        best[k] = rows.project(best[k] + (moments.cross[:, k] - gram[k] @ best) / gram[k, k])
    return best


def _balance(of_codes: Separable, moments: Moments, penalty: Separable, dictionary: Array) -> Array:
    """Factors that an atom gains and its codes lose, which lower only the penalties."""
    falling = of_codes.l1 * moments.sizes, of_codes.l2 * moments.squares
    rising = penalty.l1 * dictionary.sum(axis=1), penalty.l2 * (dictionary**2).sum(axis=1)
    factors = np.ones(len(dictionary))
    for _ in range(5):
        down = falling[0] / factors + falling[1] / factors**2
        up = (rising[0] + rising[1] * factors) * factors
        factors *= np.divide(down, up, out=np.ones(len(up)), where=(down > 0) & (up > 0)) ** 0.25
    return factors


def _revive(
    objective: FactorisationObjective, moments: Moments, x: Array, rng: np.random.Generator
) -> bool:
    """Replace unused atoms, where that costs nothing, by what some rows still lack."""
    if moments.squares.all() or objective.penalty_value(x) > 0:
        return False
    dictionary, coding = objective.dictionary(x), objective.problem.coding
    unused = np.flatnonzero(moments.squares == 0)
    rows = dense_rows(coding.X, rng.permutation(coding.X.shape[0])[: 10 * len(unused)])
    signs = np.zeros((len(rows), len(dictionary)), np.int8)
    fitted = Coding(rows, coding.penalty, coding.has_missing).codes(dictionary, signs) @ dictionary
    lacks = np.nan_to_num(rows - fitted)
    if objective.problem.penalty.positive:
        lacks = np.maximum(lacks, 0.0)
    lengths = np.linalg.norm(lacks, axis=1)
    worst = np.argsort(-lengths)[: len(unused)]
    worst = worst[lengths[worst] > max(coding.penalty.l1, 1e-6 * np.sqrt(np.nanmean(rows**2)))]
    size = np.linalg.norm(dictionary, axis=1).max()
    dictionary[unused[: len(worst)]] = size * lacks[worst] / lengths[worst, None]
    return len(worst) > 0
