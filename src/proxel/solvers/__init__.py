"""Solvers. Each is a frozen set of options that `proxel.solve` runs."""

from proxel.solvers.accelerators.catalyst import Catalyst
from proxel.solvers.accelerators.qning import QNing
from proxel.solvers.batch.coordinate_descent import CD
from proxel.solvers.batch.fista import FISTA
from proxel.solvers.batch.ista import ISTA
from proxel.solvers.batch.newton import Newton
from proxel.solvers.incremental.miso import MISO
from proxel.solvers.incremental.sag import SAG
from proxel.solvers.incremental.saga import SAGA
from proxel.solvers.incremental.sdca import SDCA
from proxel.solvers.incremental.svrg import SVRG

__all__ = [
    "CD",
    "FISTA",
    "ISTA",
    "MISO",
    "SAG",
    "SAGA",
    "SDCA",
    "SVRG",
    "Catalyst",
    "Newton",
    "QNing",
]
