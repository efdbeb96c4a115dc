"""Notes, warnings and progress. Text goes to the `bootpca` logger; warnings are also recorded."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
_FIRST_PAUSE_SECONDS = 8  # before a long stage first says that it is still working
_LONGEST_PAUSE_SECONDS = 120

logger = logging.getLogger("bootpca")
show_bars: ContextVar[bool] = ContextVar("show_bars", default=False)
_recorded: ContextVar[list[str] | None] = ContextVar("recorded", default=None)
_rewording: ContextVar[Callable[[str], str]] = ContextVar("rewording", default=str)


@contextmanager
def reworded(reword: Callable[[str], str]) -> Iterator[None]:
    """Pass every note and warning through a function."""
    token = _rewording.set(reword)
    try:
        yield
    finally:
        _rewording.reset(token)


def note(message: str) -> None:
    """Say what was done or assumed."""
    reword = _rewording.get()
    logger.info(reword(message))


class TransientWarning(str):
    """Marks a warning as being about this job and not its result, so that no record keeps it."""


def warn(message: str) -> None:
    """Log a warning once, and keep it for the file that the current step writes."""
    reword = _rewording.get()
    message = type(message)(reword(message))  # a `TransientWarning` warning stays one
    earlier = _recorded.get()
    if earlier is not None:
        if message in earlier:
            return
        earlier.append(message)
    logger.warning(message)


@contextmanager
def recording(earlier: Iterable[str] = ()) -> Iterator[list[str]]:
    """Collect the warnings of a block in a list, which starts with the `earlier` ones."""
    warnings = list(earlier)
    token = _recorded.set(warnings)
    try:
        yield warnings
    finally:
        _recorded.reset(token)


@contextmanager
def silenced(up_to: int) -> Iterator[None]:
    """Drop the messages up to that level of logging. Warnings are still recorded."""

    def is_graver(entry: logging.LogRecord) -> bool:
        return entry.levelno > up_to

    logger.addFilter(is_graver)
    try:
        yield
    finally:
        logger.removeFilter(is_graver)


def without_notes() -> AbstractContextManager[None]:
    """Drop notes but not warnings, as for work that is repeated for many files."""
    return silenced(logging.INFO)


def keep(warnings: Iterable[str]) -> None:
    """Add to the innermost `recording` what was logged under another."""
    if (earlier := _recorded.get()) is not None:
        earlier += warnings


def recorded() -> list[str]:
    """Return the warnings so far of the innermost `recording`, but for transient ones."""
    warnings = _recorded.get() or []
    return [warning for warning in warnings if not isinstance(warning, TransientWarning)]


@contextmanager
def working(label: str, progress: Callable[[], str] = str) -> Iterator[None]:
    """Log the time that a stage took, and give signs of life while a long one runs."""
    start = time.perf_counter()
    done = threading.Event()

    def report_progress() -> None:
        pause = _FIRST_PAUSE_SECONDS
        while not done.wait(pause):
            note(f"{label}: {progress()}{time.perf_counter() - start:.0f} s so far.")
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    threading.Thread(target=report_progress, daemon=True).start()
    try:
        yield
    finally:
        done.set()
    logger.debug("%s: %.2f s", label, time.perf_counter() - start)


def track(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Pass the items on, and show progress: as a bar on a terminal, and else in notes."""
    if show_bars.get():
        from rich.console import Console
        from rich.progress import Progress

        start = time.perf_counter()
        with Progress(console=Console(stderr=True), transient=True) as progress:
            yield from progress.track(items, total=total, description=label)
        logger.debug("%s: %.2f s", label, time.perf_counter() - start)
        return
    finished = 0
    with working(label, lambda: f"{finished / total:.0%} done, "):
        for item in items:
            finished += 1
            yield item
