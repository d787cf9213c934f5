"""The joins that a router has made for its hosts. They outlive any one manager."""

from collections.abc import Callable
from random import Random

from routerd.control.messages import Ack, Join, Leave, Reject
from routerd.tables import MAX_EDGE_ENTRIES, MAX_LABEL

HostAnswer = Callable[[str | None], None]
"""Is told None once a host's join is in effect, or the reason why it was refused."""

_Key = tuple[int, bool]
"""A group, and whether the hosts send to it rather than receive."""


class HostJoins:
    """Sends each host's JOIN to the manager, and passes on the answer."""

    def __init__(self, send: Callable[[Join | Leave], None], rng: Random) -> None:
        self._send = send
        self._standing: dict[_Key, int] = {}
        """Each join's request number."""
        self._unanswered: dict[int, tuple[_Key, HostAnswer]] = {}
        self._request = rng.randrange(MAX_LABEL)  # a late answer to an earlier process fits nothing

    def standing(self) -> list[_Key]:
        return list(self._standing)

    def join(self, group: int, sending: bool, answer: HostAnswer) -> None:
        key = group, sending
        if key in self._standing:
            self._unanswered.pop(self._standing[key], None)
        elif len(self._standing) >= MAX_EDGE_ENTRIES:
            answer(f"the hosts of one router join at most {MAX_EDGE_ENTRIES} groups")
            return
        self._standing[key] = self._request = (self._request + 1) % MAX_LABEL
        self._unanswered[self._request] = key, answer
        self._send(Join(group, self._request, sending=sending))

    def leave(self, group: int, sending: bool) -> None:
        if (request := self._standing.pop((group, sending), None)) is not None:
            self._unanswered.pop(request, None)
            self._send(Leave(group, sending=sending))

    def ask_again(self) -> None:
        """A new session with the manager has begun, and what the old one carried may be lost."""
        for request, ((group, sending), _) in self._unanswered.items():
            self._send(Join(group, request, sending=sending))

    def on_reply(self, reply: Ack | Reject) -> None:
        if reply.request not in self._unanswered:
            return
        key, answer = self._unanswered.pop(reply.request)
        if isinstance(reply, Reject):
            self.leave(*key)  # the manager may have read it meanwhile among those that stand
        answer(reply.reason if isinstance(reply, Reject) else None)
