from .binary import Hinge as Hinge
from .binary import Logistic as Logistic
from .binary import Sigmoid as Sigmoid
from .binary import SquaredHinge as SquaredHinge
from .binomial import Binomial as Binomial
from .cox import Cox as Cox
from .gamma import Gamma as Gamma
from .multiclass import MulticlassHinge as MulticlassHinge
from .multiclass import Multinomial as Multinomial
from .negative_binomial import NegativeBinomial as NegativeBinomial
from .piecewise import EpsilonInsensitive as EpsilonInsensitive
from .piecewise import Quantile as Quantile
from .piecewise import SquaredEpsilonInsensitive as SquaredEpsilonInsensitive
from .poisson import Poisson as Poisson
from .regression import Huber as Huber
from .regression import Squared as Squared
from .scalar import ScalarLoss as ScalarLoss
from .tweedie import Tweedie as Tweedie

__all__: list[str]
