"""Notes, warnings and progress. Text goes to the `bootpca` logger; warnings are also recorded."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

logger = logging.getLogger("bootpca")
show_bars: ContextVar[bool] = ContextVar("show_bars", default=False)
_recorded: ContextVar[list[str] | None] = ContextVar("recorded", default=None)


def note(message: str) -> None:
    logger.info(message)


def warn(message: str) -> None:
    """Log a warning once, and keep it for the file that the current step writes."""
    earlier = _recorded.get()
    if earlier is not None:
        if message in earlier:
            return
        earlier.append(message)
    logger.warning(message)


@contextmanager
def recording(earlier: Iterable[str] = ()) -> Iterator[list[str]]:
    warnings = list(earlier)
    token = _recorded.set(warnings)
    try:
        yield warnings
    finally:
        _recorded.reset(token)


def recorded() -> list[str]:
    """The warnings so far of the innermost `recording`."""
    return list(_recorded.get() or ())


def track(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Pass the items on, behind a bar on a terminal, and log the time they took."""
    start = time.perf_counter()
    if show_bars.get():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as progress:
            yield from progress.track(items, total=total, description=label)
    else:
        yield from items
    logger.debug("%s: %.2f s", label, time.perf_counter() - start)
