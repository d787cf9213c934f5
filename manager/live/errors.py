"""Exceptions inside the manager, kept so that commands and `status` can report them."""

import logging
import traceback
from pathlib import Path

_LONGEST_MESSAGE = 500

log = logging.getLogger(__name__)


class ManagerError(Exception):
    """An exception in the manager, often in a user's scheme, kept it from doing what was asked."""


class ErrorLog:
    """The latest exception, and what it means for the manager's work."""

    def __init__(self) -> None:
        self.count = 0
        self.latest: str | None = None
        self.unresolved = False
        """Whether no change has succeeded since an exception in placing or repairing."""
        self.halted = False
        """Whether the desired state is broken. The routers then keep the entries that they have."""

    def record(self, error: BaseException) -> str:
        """Log the traceback, and return one line with the cause and its place."""
        log.error("the manager failed", exc_info=error)
        text = " ".join("".join(traceback.format_exception_only(error)).split())[:_LONGEST_MESSAGE]
        for frame in traceback.extract_tb(error.__traceback__)[-1:]:
            text += f" (in {frame.name}, {Path(frame.filename).name} line {frame.lineno})"
        self.count += 1
        self.latest = text
        return text
