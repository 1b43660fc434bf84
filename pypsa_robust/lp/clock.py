"""The time limit that some solves share. It is the only clock that can change an answer."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf


class Clock:
    def __init__(self, seconds: float = inf) -> None:
        self._end = time.monotonic() + seconds
        #: Whether any work was cut short, or left undone, for lack of time.
        self.has_cut = False

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    def allows_more(self) -> bool:
        """Ask only before work that a no would leave undone."""
        self.has_cut |= (is_up := self.left <= 0)
        return not is_up

    @contextmanager
    def within(self, part: float = 1.0, less: float = 0.0) -> Iterator[None]:
        """Allow only a part of the time that is left, or some seconds less."""
        end = self._end
        self._end = time.monotonic() + part * self.left - less
        try:
            yield
        finally:
            self._end = end
