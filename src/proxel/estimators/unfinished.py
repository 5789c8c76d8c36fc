"""The result of a fit that has solved its problem, but has had no time for all the rest."""

from dataclasses import replace

from proxel.core.result import Result, Status


def unfinished(result: Result, missing: str) -> Result:
    """`result` with the status `max_time`. `missing` says what the limit came before."""
    message = f"Reached max_time before {missing}. Raise max_time. The solve: {result.message}"
    return replace(result, success=False, status=Status.MAX_TIME, message=message)
