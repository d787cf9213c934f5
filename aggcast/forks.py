"""Independent pieces of offline work, on all of this machine's processors.

The workers are forked, so they start at once and already hold the workload and a user's own scheme
class, wherever that was defined. Only positions, progress and results cross the pipes. A sweep
needs more (retries, clusters), and has workers of its own.
"""

import multiprocessing
import os
import pickle
import signal
import threading
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from typing import TypeVar, cast

from aggcast.lab.errors import LabError
from topologies.errors import InputError

Result = TypeVar("Result")
Tell = Callable[[str], None]
Work = Callable[[Tell], Result]
"""One piece of work. It is given a function that passes a line of progress to the caller."""


def processors() -> int:
    """How many this process may use."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return usable or 1


def as_finished(
    pieces: Sequence[Work[Result]], progress: Tell = lambda doing: None
) -> Iterator[tuple[int, Result]]:
    """Start the pieces in order, and yield each one's position and result. An error ends all."""
    count = min(processors(), len(pieces))
    if count < 2 or multiprocessing.current_process().daemon:  # which may have no children
        yield from ((position, piece(progress)) for position, piece in enumerate(pieces))
        return
    waiting = deque(range(len(pieces)))
    with _workers(pieces, count) as idle:
        busy: dict[Connection, int] = {}
        while waiting or busy:
            while waiting and idle:
                pipe = idle.pop()
                busy[pipe] = waiting.popleft()
                pipe.send(busy[pipe])
            for pipe in cast(list[Connection], wait(list(busy))):
                match _receive(pipe):
                    case "progress", doing:
                        progress(cast(str, doing))
                    case "error", error:
                        raise cast(Exception, error)
                    case _, result:
                        idle.append(pipe)
                        yield busy.pop(pipe), cast(Result, result)


def _receive(pipe: Connection) -> tuple[str, object]:
    try:
        message: tuple[str, object] = pipe.recv()
    except (EOFError, ConnectionError):
        raise LabError("a worker process died; the machine may have run out of memory") from None
    return message


@contextmanager
def _workers(pieces: Sequence[Work[Result]], count: int) -> Iterator[list[Connection]]:
    context = multiprocessing.get_context("fork")
    pipes, processes = [], []
    try:
        for _ in range(count):
            ours, theirs = context.Pipe()
            pipes.append(ours)
            process = context.Process(target=_serve, args=(pieces, theirs))
            with theirs, warnings.catch_warnings():
                # Python warns of a fork beside a progress bar's thread, which no worker waits for.
                warnings.simplefilter("ignore", DeprecationWarning)
                process.start()
            processes.append(process)
        yield list(pipes)
    finally:
        for process in processes:
            process.kill()
            process.join()
        for pipe in pipes:
            pipe.close()


def _serve(pieces: Sequence[Work[Result]], pipe: Connection) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN if number == signal.SIGINT else signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    while True:
        piece = pieces[pipe.recv()]
        try:
            pipe.send(("result", piece(lambda doing: pipe.send(("progress", doing)))))
        except Exception as error:
            pipe.send(("error", _portable(error)))


def _portable(error: Exception) -> Exception:
    """The error with its traceback as a note, or its text if it would not survive the pipe."""
    where = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = LabError(f"{type(error).__name__}: {error}")
    if not isinstance(error, InputError):
        error.add_note(f"In a worker process:\n{where}")
    return error


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
