"""Show what a long call is doing, in a terminal or a notebook. In a pipe, nothing is written."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

#: Seconds before the line first shows, and between its updates.
_DELAY, _TICK = 2.0, 0.5
_line: ContextVar[tqdm | None] = ContextVar("line", default=None)


def _is_watched() -> bool:
    stream = sys.stderr
    return stream is not None and (
        stream.isatty() or type(stream).__module__.startswith("ipykernel")
    )


@contextmanager
def showing(title: str) -> Iterator[None]:
    """Keep one line up to date while the block runs, also while the solver holds this thread."""
    if _line.get() is not None or not _is_watched():
        yield
        return
    layout = f"{title} [{{elapsed}}] {{desc}}{{postfix}}"
    line, done = tqdm(bar_format=layout, delay=_DELAY, leave=False, miniters=0), threading.Event()

    def tick() -> None:
        while not done.wait(_TICK):
            line.update(0)

    ticker, token = threading.Thread(target=tick, daemon=True), _line.set(line)
    ticker.start()
    try:
        yield
    finally:
        done.set()
        ticker.join()
        _line.reset(token)
        line.close()


def stage(text: str) -> None:
    if (line := _line.get()) is not None:
        line.set_description_str(text, refresh=False)


def best_cost(cost: float) -> None:
    if (line := _line.get()) is not None:
        line.set_postfix_str(f"best cost so far {cost:,.0f}", refresh=False)
