# A line here exports a solver, and makes its `name` a value of `solver=`.
from .accelerators.catalyst import Catalyst as Catalyst
from .accelerators.four_wd import FourWD as FourWD
from .accelerators.qning import QNing as QNing
from .batch.accumulative.ar import AR as AR
from .batch.accumulative.nascar import NASCAR as NASCAR
from .batch.accumulative.scar import SCAR as SCAR
from .batch.acg.average_curvature import ACACG as ACACG
from .batch.acg.convex_rules import ACG as ACG
from .batch.acg.convex_rules import AG as AG
from .batch.acg.hybrid import MAPG as MAPG
from .batch.acg.hybrid import NMAPG as NMAPG
from .batch.acg.hybrid import UPFAG as UPFAG
from .batch.acg.nc_fista import NCFISTA as NCFISTA
from .batch.acg.nc_fista import AdapNCFISTA as AdapNCFISTA
from .batch.coordinate_descent import CD as CD
from .batch.fista import FISTA as FISTA
from .batch.interior_point.solver import InteriorPoint as InteriorPoint
from .batch.ista import ISTA as ISTA
from .batch.lbfgs import LBFGS as LBFGS
from .from_function import FromFunction as FromFunction
from .incremental.custom import CustomSolver as CustomSolver
from .incremental.miso import MISO as MISO
from .incremental.sag import SAG as SAG
from .incremental.saga import SAGA as SAGA
from .incremental.saga import NonconvexSAGA as NonconvexSAGA
from .incremental.sdca import SDCA as SDCA
from .incremental.svrg import SVRG as SVRG
from .incremental.svrg import NonconvexSVRG as NonconvexSVRG
from .inner import InnerRun as InnerRun
from .inner import InnerSolver as InnerSolver
from .newton.solver import Newton as Newton
from .newton.solver import WorkingSet as WorkingSet
from .structured.alternating import Alternating as Alternating
from .structured.low_rank import LowRankSteps as LowRankSteps

__all__: list[str]
