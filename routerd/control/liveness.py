"""Tells a dead peer from a lost hello or a busy CPU.

A peer whose hello is overdue is asked for one, again and again, and is dead only when every
question went unanswered. Questions are counted, not timed: a process that was itself kept from
running blames nobody for it. And while any peer has lately been slow to answer, all get more
questions, since a machine that starves one process will starve the next.
"""

from dataclasses import dataclass
from math import inf

_OVERDUE = 1.2
"""Hello intervals after which the asking starts."""
_QUESTIONS_PER_INTERVAL = 10
_FEWEST_QUESTIONS, _MOST_QUESTIONS = 16, 200
_MARGIN = 5
"""Times the questions that a slow peer needed."""
_MEMORY = 20
"""Hello intervals for which a slow answer is remembered."""


@dataclass(slots=True)
class _Watch:
    due: float
    unanswered: int = 0


class Liveness:
    """Which peers are alive, and when to ask one for a hello."""

    def __init__(self, interval: float) -> None:
        self.interval = interval
        self._alive: dict[str, _Watch] = {}
        self._patience = _FEWEST_QUESTIONS
        self._patient_until = 0.0

    @property
    def deadline(self) -> float:
        return min([watch.due for watch in self._alive.values()], default=inf)

    @property
    def doubtful(self) -> bool:
        """Whether any peer is overdue but not yet dead."""
        return any(watch.unanswered for watch in self._alive.values())

    def heard(self, name: str, now: float) -> None:
        watch = self._alive.get(name)
        wanted = min(watch.unanswered * _MARGIN, _MOST_QUESTIONS) if watch else 0
        if wanted >= self._questions(now):
            self._patience, self._patient_until = wanted, now + self.interval * _MEMORY
        self._alive[name] = _Watch(now + self.interval * _OVERDUE)

    def poll(self, now: float) -> tuple[list[str], list[str]]:
        """The peers to ask now, and those that have just been found dead."""
        ask: list[str] = []
        dead: list[str] = []
        for name, watch in self._alive.items():
            if watch.due <= now:
                watch.due = now + self.interval / _QUESTIONS_PER_INTERVAL
                watch.unanswered += 1
                (ask if watch.unanswered <= self._questions(now) else dead).append(name)
        for name in dead:
            del self._alive[name]
        return ask, dead

    def _questions(self, now: float) -> int:
        return self._patience if now < self._patient_until else _FEWEST_QUESTIONS
