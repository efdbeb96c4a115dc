"""The signals by which people and schedulers ask a job to stop."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK")


@contextmanager
def handling_stops(handler: Callable[[int, object], None]) -> Iterator[None]:
    """A hang-up that `nohup` has set to be ignored stays so."""
    main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in _NAMES if main and hasattr(signal, name)]
    earlier = {
        number: signal.signal(number, handler)
        for number in numbers
        if number in (signal.SIGINT, signal.SIGTERM)
        or signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield
    finally:
        for number, before in earlier.items():
            signal.signal(number, before)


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
