"""A router's side of PROBE. Besides pings it has one stream at most: the lab's traffic."""

from collections.abc import Iterable, Iterator
from typing import Protocol

from routerd.control import messages as m
from routerd.control.codec import batches
from routerd.settings import Stream, StreamReport

ANY_TRAFFIC = Stream(0, 0, 0)
"""Closing this closes the lab's traffic, whichever stream that is."""


class Streams(Protocol):
    """What the control side needs of the packet path to run streams of probes."""

    def open_stream(self, stream: Stream) -> None: ...
    def start_stream(self, id: int) -> None: ...
    def stop_stream(self, id: int) -> None: ...
    def close_stream(self, id: int) -> None: ...
    def stream_report(self, id: int, group: int | None = None) -> StreamReport: ...


class Probing:
    """Carries out the manager's PROBE messages."""

    def __init__(self, streams: Streams) -> None:
        self._streams = streams
        self._traffic = 0

    def act(self, probe: m.Probe) -> Iterable[m.Message]:
        """Carry out the action now, and return the answer."""
        streams, stream = self._streams, probe.stream
        match probe.action:
            case "open":
                try:
                    self._open(stream)
                except ValueError as error:
                    return [m.Reject(probe.request, str(error))]
            case "start":
                streams.start_stream(stream.id)
            case "stop":
                streams.stop_stream(stream.id)
            case "close":
                self._close(stream.id or self._traffic)
            case "report":
                # A group picks one source's count out of the traffic. A ping has just the one.
                group = stream.group if stream.id == self._traffic else None
                return _parts(probe.request, streams.stream_report(stream.id, group))
        return [m.Ack(probe.request)]

    def _open(self, stream: Stream) -> None:
        if stream.group is not None:
            self._streams.open_stream(stream)
        elif stream.id != self._traffic:  # a manager repeats it, with the time that is left
            self._streams.open_stream(stream)
            self._close(self._traffic)
            self._traffic = stream.id

    def _close(self, id: int) -> None:
        self._streams.close_stream(id)
        if id == self._traffic:
            self._traffic = 0


def _parts(request: int, report: StreamReport) -> Iterator[m.Message]:
    yield m.Counts(request, report._replace(sent=report.sent[:1], ranges=()))
    for sent in batches(report.sent[1:], lambda _: 11):
        yield m.Counts(request, StreamReport(sent=sent))
    for ranges in batches(report.ranges, lambda _: 26):
        yield m.Counts(request, StreamReport(ranges=ranges))
    yield m.Ack(request)
