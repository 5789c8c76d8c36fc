"""Penalties: the term `h` of `f + h`."""

from proxel.penalties.base import Penalty
from proxel.penalties.elastic_net import L1, L2, ElasticNet

__all__ = ["L1", "L2", "ElasticNet", "Penalty"]
