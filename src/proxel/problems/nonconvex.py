"""What these models share: their threads, and a certificate that does not depend on units."""

from contextlib import AbstractContextManager

from proxel.checks import check_n_jobs
from proxel.core.capabilities import Capability
from proxel.core.problem import Certificate, Problem
from proxel.problems.function.composite import CompositeObjective, CompositePoint
from proxel.runtime.threads import own_threads


class Model(Problem):
    offers = Problem.offers - {Capability.CONVEXITY}

    def __init__(self, n_jobs: int | None) -> None:
        check_n_jobs(n_jobs)
        self._n_jobs = n_jobs

    def threads(self) -> AbstractContextManager[None]:
        return own_threads(self._n_jobs)


class ModelObjective(CompositeObjective):
    """By default the certificate is the residual divided by `unit`."""

    unit: float

    def scaled_residual(self, point: CompositePoint) -> float:
        return self.residual(point) / self.unit

    def certify(self, point: CompositePoint) -> Certificate:
        return Certificate(error=self.scaled_residual(point), name="scaled residual")

    def estimate_error(self, point: CompositePoint) -> float | None:
        return None if point.known_gradient is None else 0.0
