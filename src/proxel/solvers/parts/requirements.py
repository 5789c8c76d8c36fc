"""What solvers need of a problem. Each check returns an objection, or None."""

import numpy as np

from proxel.core.problem import Problem
from proxel.penalties.forms import Grouped
from proxel.problems.function import FunctionProblem
from proxel.problems.linear import LinearProblem


def needs_gradient(problem: Problem) -> str | None:
    if isinstance(problem, FunctionProblem) and problem.is_nested:
        return "it needs a sum f + h, and this objective is nested"
    return needs_smooth_loss(problem)


def needs_smooth_loss(problem: Problem) -> str | None:
    if isinstance(problem, LinearProblem) and not problem.loss.is_smooth:
        return f"it needs a smooth loss, which {problem.loss!r} is not"
    return None


def needs_linear_model(problem: Problem) -> str | None:
    return None if isinstance(problem, LinearProblem) else "it needs a LinearProblem"


def needs_smooth_linear_model(problem: Problem) -> str | None:
    return needs_linear_model(problem) or needs_gradient(problem)


def needs_convexity(problem: Problem) -> str | None:
    return "it needs a convex problem" if problem._is_nonconvex else None


def needs_coordinate_prox(problem: Problem) -> str | None:
    if isinstance(problem, LinearProblem) and isinstance(problem._form, Grouped):
        return f"it moves single coefficients, which {problem.penalty!r} ties together"
    return None


def needs_bounded_curvature(problem: LinearProblem) -> str | None:
    if not problem.loss.has_bounded_curvature:
        return f"its step needs a bound on the curvature, which {problem.loss!r} does not have"
    return needs_smooth_loss(problem) or needs_coordinate_prox(problem)


def needs_ridge_only(problem: Problem) -> str | None:
    if isinstance(problem, LinearProblem) and not (
        problem._form.is_smooth and np.ndim(problem._form.l2) == 0
    ):
        return f"it has no proximal step, which {problem.penalty!r} needs"
    return None
