"""What solvers need of a problem. Each check returns an objection, or None."""

from proxel.core.problem import Problem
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
