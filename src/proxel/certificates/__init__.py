"""The proofs behind a linear model's `success`."""

from proxel.certificates.duality import DualityGap, has_dual
from proxel.certificates.joint import JointGap, JointStationarity
from proxel.certificates.stationarity import Stationarity
from proxel.certificates.unpenalised import with_unpenalised
from proxel.losses.joint import BoundLoss
from proxel.margins.objective import Certifier, LinearObjective

__all__ = ["DualityGap", "Stationarity", "certifier_of", "has_dual"]


def certifier_of(objective: LinearObjective) -> Certifier:
    """The certificate of a model in memory."""
    return with_unpenalised(objective, _gap_or_residual(objective))


def _gap_or_residual(objective: LinearObjective) -> Certifier:
    """A duality gap wherever there is a usable one, and otherwise the scaled residual."""
    if isinstance(objective.samples.loss, BoundLoss):
        is_dual = has_dual(objective.penalty, objective.design, objective.samples)
        return (JointGap if is_dual and not objective.concave else JointStationarity)(objective)
    if objective.concave or not objective.samples.loss.is_convex:
        return Stationarity(objective)
    if has_dual(objective.penalty, objective.design, objective.samples):
        return DualityGap(objective)
    reports_gap = objective.samples.loss.is_quadratic and objective.penalty.has_conjugate
    return Stationarity(objective, DualityGap if reports_gap else None)
