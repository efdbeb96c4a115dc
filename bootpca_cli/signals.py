"""The signals by which people and schedulers ask a job to stop."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK")


def _stop_signals() -> list[int]:
    """Return the signals to handle here. Only the main thread may handle any."""
    if threading.current_thread() is not threading.main_thread():
        return []
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    return [
        number
        for number in numbers
        if number in (signal.SIGINT, signal.SIGTERM)
        or signal.getsignal(number) not in (signal.SIG_IGN, None)
    ]


@contextmanager
def handling_stops(handler: Callable[[int, object], None]) -> Iterator[None]:
    """Send requests to stop to this handler. A hang-up that `nohup` ignores stays ignored."""
    earlier_handlers = {number: signal.signal(number, handler) for number in _stop_signals()}
    try:
        yield
    finally:
        for number, earlier_handler in earlier_handlers.items():
            signal.signal(number, earlier_handler)


def send_to_self(number: int) -> None:
    """Signal this process, from any of its threads."""
    if os.name == "posix":
        os.kill(os.getpid(), number)
    else:
        signal.raise_signal(number)  # on Windows, os.kill would end it without its handlers


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off a stop until the block ends."""
    arrived: list[int] = []
    try:
        with handling_stops(lambda number, _: arrived.append(number)):
            yield
    finally:
        if arrived:
            signal.raise_signal(arrived[0])
