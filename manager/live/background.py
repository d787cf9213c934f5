"""When a repair, or a scheme's background work, may take its next step.

A request needs several turns of the event loop. With a step in each turn it would wait for them
all, so every step is followed by a rest, in proportion to the time that the step took. A change
to a group needs so many turns that the work pauses for it altogether.
"""

from math import inf

_REST = 0.25
_LONGEST_REST = 0.05
_LONGEST_PAUSE = 0.2


class Background:
    """Paces work that is done in steps, between which the manager serves requests."""

    def __init__(self) -> None:
        self.least_rest = 0.0
        self.wanted = False
        """Whether there may be work to do."""
        self.deadline = inf
        """The end of the present rest."""
        self._step_began: float | None = None
        self._paused_at: float | None = None
        self._may_pause_at = 0.0

    @property
    def ready(self) -> bool:
        return self.wanted and self.deadline == inf

    def stepped(self, began: float, more: bool) -> None:
        self.wanted = more
        if more:
            self._step_began = self.deadline = began

    def pause(self, now: float) -> None:
        """Rest until `resume`, or for a moment. Pauses take at most half of the time."""
        if self.wanted and self._paused_at is None and now >= self._may_pause_at:
            self._paused_at, self._step_began, self.deadline = now, None, now + _LONGEST_PAUSE

    def resume(self) -> None:
        if self._paused_at is not None:
            self.deadline = 0.0

    def poll(self, now: float) -> None:
        """The first call after a step tells how long it took."""
        if self._step_began is not None:
            rest = min(_REST * (now - self._step_began), _LONGEST_REST)
            self.deadline = now + max(rest, self.least_rest)
            self._step_began = None
        if now >= self.deadline:
            self.deadline = inf
            if self._paused_at is not None:
                self._may_pause_at, self._paused_at = now + (now - self._paused_at), None
