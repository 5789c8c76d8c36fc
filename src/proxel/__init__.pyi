from . import losses as losses
from . import penalties as penalties
from . import solvers as solvers
from .api.check_gradient import check_gradient as check_gradient
from .api.compare import compare as compare
from .api.minimize import minimize as minimize
from .api.paths.solve_path import solve_path as solve_path
from .api.scipy_method import scipy_method as scipy_method
from .api.solve import solve as solve
from .core.result import Result as Result
from .estimators.completion import MatrixCompletion as MatrixCompletion
from .estimators.cv.elastic_net import ElasticNetCV as ElasticNetCV
from .estimators.cv.elastic_net import LassoCV as LassoCV
from .estimators.cv.logistic import LogisticRegressionCV as LogisticRegressionCV
from .estimators.dictionary import DictionaryLearning as DictionaryLearning
from .estimators.linear.elastic_net import ElasticNet as ElasticNet
from .estimators.linear.elastic_net import Lasso as Lasso
from .estimators.linear.general import LinearClassifier as LinearClassifier
from .estimators.linear.general import LinearRegressor as LinearRegressor
from .estimators.linear.logistic import LogisticRegression as LogisticRegression
from .estimators.linear.mcp import MCPRegression as MCPRegression
from .estimators.linear.paths import enet_path as enet_path
from .estimators.linear.paths import lasso_path as lasso_path
from .estimators.linear.ridge import Ridge as Ridge
from .estimators.linear.sigmoid import SigmoidSVC as SigmoidSVC
from .estimators.linear.svm import LinearSVC as LinearSVC
from .estimators.network import MLPClassifier as MLPClassifier
from .estimators.nmf import NMF as NMF
from .estimators.sparse_pca import FantopePCA as FantopePCA
from .io.model_file import load as load
from .io.model_file import save as save
from .plotting import plot as plot
from .problems.function import FiniteSum as FiniteSum
from .problems.linear import LinearProblem as LinearProblem

__all__: list[str]
__version__: str
