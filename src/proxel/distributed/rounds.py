"""Several solves that share their rounds.

Each solve runs in a thread of its own, but only one at a time. It goes on until it needs the
workers, and when every solve is waiting, one round answers them all.
"""

import contextvars
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Q = TypeVar("Q")
T = TypeVar("T")


@dataclass(eq=False)
class _Ticket(Generic[Q]):
    question: Q
    answer: Any = None
    is_answered: bool = False


class Rounds(Generic[Q]):
    """`answer` runs one round for a list of questions.

    Attributes
    ----------
    count
        How often the workers have been asked.
    """

    def __init__(self, answer: Callable[[list[Q]], Sequence[Any]]) -> None:
        self._answer = answer
        self._turn = threading.Condition()
        self.count = 0
        self._waiting: list[_Ticket[Q]] = []
        self._solves = 1
        self._failure: BaseException | None = None

    def ask(self, question: Q) -> Any:
        with self._turn:
            self._waiting.append(ticket := _Ticket(question))
            self._answer_if_all_wait()
            self._wait_for(lambda: ticket.is_answered)
            return ticket.answer

    def _answer_if_all_wait(self) -> None:
        if self._failure or not 0 < len(self._waiting) == self._solves:
            return
        tickets, self._waiting = self._waiting, []
        self.count += 1
        for ticket, answer in zip(
            tickets, self._answer([each.question for each in tickets]), strict=True
        ):
            ticket.answer, ticket.is_answered = answer, True
        self._turn.notify_all()

    def _wait_for(self, is_done: Callable[[], bool]) -> None:
        while not (self._failure or is_done()):
            self._turn.wait(0.5)  # Some systems cannot interrupt a wait without a time limit.
        if self._failure:
            raise self._failure

    def together(self, calls: Sequence[Callable[[], T]]) -> list[T]:
        """What the calls return. They may use this method in turn. An error in one ends all."""
        if len(calls) < 2:
            return [call() for call in calls]
        results: dict[int, T] = {}

        def run(number: int) -> None:
            with self._turn:
                try:
                    self._wait_for(lambda: True)
                    results[number] = calls[number]()
                    if len(results) < len(calls):  # The last hands its place back to the caller.
                        self._solves -= 1
                        self._answer_if_all_wait()
                except BaseException as error:
                    self._failure = self._failure or error
                self._turn.notify_all()

        with self._turn:
            self._solves += len(calls) - 1
            try:
                for number in range(len(calls)):
                    context = contextvars.copy_context()
                    threading.Thread(target=context.run, args=(run, number), daemon=True).start()
                self._wait_for(lambda: len(results) == len(calls))
            except BaseException as error:
                self._failure = self._failure or error
                self._turn.notify_all()
                raise
        return [results[number] for number in range(len(calls))]
