"""When a repair, or a scheme's background work, may take its next step.

A request needs several turns of the event loop. With a step in each turn it would wait for them
all, so every step is followed by a rest, in proportion to the time that the step took.
"""

from math import inf

_REST = 0.25
_LONGEST_REST = 0.05


class Background:
    """Paces work that is done in steps, between which the manager serves requests."""

    def __init__(self) -> None:
        self.least_rest = 0.0
        self.wanted = False
        """Whether there may be work to do."""
        self.deadline = inf
        """The end of the present rest."""
        self._step_began: float | None = None

    @property
    def ready(self) -> bool:
        return self.wanted and self.deadline == inf

    def stepped(self, began: float, more: bool) -> None:
        self.wanted = more
        if more:
            self._step_began = self.deadline = began

    def poll(self, now: float) -> None:
        """The first call after a step tells how long it took."""
        if self._step_began is not None:
            rest = min(_REST * (now - self._step_began), _LONGEST_REST)
            self.deadline = now + max(rest, self.least_rest)
            self._step_began = None
        if now >= self.deadline:
            self.deadline = inf
