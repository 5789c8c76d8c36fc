"""Solvers. Each is a frozen set of options that `proxel.solve` runs."""

from proxel.solvers.accelerators.catalyst import Catalyst
from proxel.solvers.accelerators.four_wd import FourWD
from proxel.solvers.accelerators.qning import QNing
from proxel.solvers.batch.accumulative.ar import AR
from proxel.solvers.batch.accumulative.nascar import NASCAR
from proxel.solvers.batch.accumulative.scar import SCAR
from proxel.solvers.batch.acg.average_curvature import ACACG
from proxel.solvers.batch.acg.convex_rules import ACG, AG
from proxel.solvers.batch.acg.hybrid import MAPG, NMAPG, UPFAG
from proxel.solvers.batch.acg.nc_fista import NCFISTA, AdapNCFISTA
from proxel.solvers.batch.coordinate_descent import CD
from proxel.solvers.batch.fista import FISTA
from proxel.solvers.batch.ista import ISTA
from proxel.solvers.batch.lbfgs import LBFGS
from proxel.solvers.batch.newton.solver import Newton
from proxel.solvers.batch.working_set import WorkingSet
from proxel.solvers.incremental.custom import CustomSolver
from proxel.solvers.incremental.miso import MISO
from proxel.solvers.incremental.sag import SAG
from proxel.solvers.incremental.saga import SAGA, NonconvexSAGA
from proxel.solvers.incremental.sdca import SDCA
from proxel.solvers.incremental.svrg import SVRG, NonconvexSVRG
from proxel.solvers.structured.alternating import Alternating
from proxel.solvers.structured.low_rank import LowRankSteps

__all__ = [
    "ACACG",
    "ACG",
    "AG",
    "AR",
    "CD",
    "FISTA",
    "ISTA",
    "LBFGS",
    "MAPG",
    "MISO",
    "NASCAR",
    "NCFISTA",
    "NMAPG",
    "SAG",
    "SAGA",
    "SCAR",
    "SDCA",
    "SVRG",
    "UPFAG",
    "AdapNCFISTA",
    "Alternating",
    "Catalyst",
    "CustomSolver",
    "FourWD",
    "LowRankSteps",
    "Newton",
    "NonconvexSAGA",
    "NonconvexSVRG",
    "QNing",
    "WorkingSet",
]
