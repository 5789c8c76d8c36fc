from .base import Penalty as Penalty
from .base import Sum as Sum
from .box import Box as Box
from .box import NonNegative as NonNegative
from .composed import Composed as Composed
from .coordinate import CoordinatePenalty as CoordinatePenalty
from .custom import Custom as Custom
from .custom import Nested as Nested
from .elastic_net import L1 as L1
from .elastic_net import L2 as L2
from .elastic_net import ElasticNet as ElasticNet
from .group import GroupL1 as GroupL1
from .group import MultiTaskL1 as MultiTaskL1
from .nonconvex import MCP as MCP
from .nonconvex import SCAD as SCAD
from .nonconvex import LogSum as LogSum
from .sets import L1Ball as L1Ball
from .sets import L2Ball as L2Ball
from .sets import Simplex as Simplex
from .slope import SLOPE as SLOPE
from .spectral import Fantope as Fantope
from .spectral import NuclearNorm as NuclearNorm
from .spectral import Spectraplex as Spectraplex
from .total_variation import TotalVariation as TotalVariation

__all__: list[str]
