"""Silence PyPSA and linopy in one thread, and leave the process's settings as they were.

Logger levels and warning filters belong to the whole process, so threads that each set and
restore them undo one another. Here one set of filters is in place while any thread is quiet,
and it asks which thread a message comes from.
"""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

_LIBRARIES = ("pypsa", "linopy")
#: The kinds of warning that this thread ignores; None while it is not quiet.
_ignored: ContextVar[tuple[type[Warning], ...] | None] = ContextVar("ignored", default=None)
_lock, _installed, _users = threading.Lock(), ExitStack(), 0


class _AsksThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _ignored.get() or ())


class _IgnoredHere(Warning, metaclass=_AsksThread):
    """As a filter's category, this matches whatever the present thread ignores."""


def _is_logged(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR or _ignored.get() is None


def _install() -> None:
    _installed.enter_context(warnings.catch_warnings(action="ignore", category=_IgnoredHere))
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if name.partition(".")[0] in _LIBRARIES and isinstance(logger, logging.Logger):
            logger.addFilter(_is_logged)
            _installed.callback(logger.removeFilter, _is_logged)


@contextmanager
def quiet(*categories: type[Warning]) -> Iterator[None]:
    """Drop the libraries' log messages short of errors, and warnings of the given kinds."""
    global _users
    with _lock:
        if _users == 0:
            _install()
        _users += 1
    token = _ignored.set((*(_ignored.get() or ()), *categories))
    try:
        yield
    finally:
        _ignored.reset(token)
        with _lock:
            _users -= 1
            if _users == 0:
                _installed.close()
