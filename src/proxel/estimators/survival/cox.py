"""Cox's regression at one strength of the penalty."""

from typing import Self

from numpy.typing import ArrayLike

from proxel.arrays import Matrix, Seed
from proxel.checks import check_number
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, store_arguments
from proxel.estimators.survival.base import CoxModel
from proxel.estimators.survival.strata import warns_of_positional_strata
from proxel.losses import Cox
from proxel.penalties import Penalty
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import deadline_in


class CoxRegression(CoxModel):
    """Cox's proportional hazards model, for times until an event that may be censored.

    A row's hazard is a baseline, which depends only on time, multiplied by ``exp(x . w)``. With
    ``n`` the number of rows, or their total weight, the fit minimises::

        -log_partial_likelihood(w) / n + alpha l1_ratio |w|_1 + alpha (1 - l1_ratio) |w|^2 / 2

    ``penalty`` replaces the last two terms. Without one there may be no finite optimum, as when a
    category has no events. The fit then gives a ``ConvergenceWarning`` that says so.

    Parameters
    ----------
    alpha : float, default=0.0
        The strength of the penalty.
    l1_ratio : float, default=0.0
        The share of the l1 term, from 0 for a ridge to 1 for the Lasso.
    penalty : str or Penalty, optional
        A name that ``LinearRegressor`` takes, whose strength is ``alpha``, or an object from
        ``proxel.penalties``, which has its own. ``L1(0.1, weights={"age": 0})`` leaves age
        unpenalised. By default it is the elastic net.
    tol : float, default=1e-6
        The most that the duality gap may be, divided by the objective. Without a penalty it bounds
        the scaled gradient too.

    Attributes
    ----------
    coef_
    intercept_
    unique_times_
    strata_
    cum_baseline_hazard_
    baseline_survival_
    n_iter_
    result_
    n_features_in_
    feature_names_in_

    See Also
    --------
    CoxRegressionCV : Chooses ``alpha`` by cross-validation.

    References
    ----------
    D. R. Cox, "Regression models and life-tables", 1972.

    Examples
    --------
    The last row was still without an event at time 8.

    >>> from proxel import CoxRegression
    >>> X, y = [[1.0], [0.0], [1.0], [0.0]], [[2.0, 1], [3.0, 1], [5.0, 1], [8.0, 0]]
    >>> model = CoxRegression().fit(X, y)
    >>> model.coef_.round(2).tolist()
    [0.94]
    >>> curve = model.predict_survival_function([[0.0]])[0]
    >>> curve([1.0, 4.0]).round(2).tolist()
    [1.0, 0.7]
    """

    def __init__(
        self,
        alpha: float = 0.0,
        *,
        l1_ratio: float = 0.0,
        penalty: Penalty | str | None = None,
        ties: str = "efron",
        standardize: bool = False,
        warm_start: bool = False,
        solver: Solver | str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        max_time: float | None = None,
        callback: Callback | None = None,
        verbose: bool | int = 0,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        store_arguments(locals())

    alpha: float

    def _objective_in_outline(self) -> tuple[Cox, Penalty]:
        alpha = check_number("alpha", self.alpha)
        if alpha and isinstance(self.penalty, Penalty):
            raise ValueError(
                f"alpha goes with a penalty's name; {self.penalty!r} has its own strength."
            )
        return Cox(self.ties), self._penalty(alpha)

    def sole_problem(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        offset: ArrayLike | None = None,
        *,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
    ) -> LinearProblem:
        """State the problem that ``fit`` would solve, without solving it.

        Returns
        -------
        LinearProblem
            The problem, for ``proxel.solve`` or ``proxel.compare``.
        """
        rows = self._read_rows(X, y, strata, sample_weight, offset, entry)
        return self._cox_problem(rows, self._objective_in_outline()[1])

    @warns_of_positional_strata
    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        strata: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        entry: ArrayLike | None = None,
    ) -> Self:
        """Fit the coefficients, and then the baseline hazard.

        Returns
        -------
        self
        """
        rows = self._read_rows(X, y, strata, sample_weight, offset, entry)
        problem = self._cox_problem(rows, self._objective_in_outline()[1])
        earlier = self._earlier_fit(1, rows.X.shape[1])
        (self.result_,) = self._solve([problem], 1, earlier, deadline_in(self.max_time))
        self.n_iter_, self._spreads = self.result_.nit, problem.spreads
        self._publish_fit(rows, self.result_.x)
        return self._finish_fit()
