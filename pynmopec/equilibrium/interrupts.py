"""Ctrl-C as a request to stop with the best result so far."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from pynmopec.engines.base import Watch


@contextmanager
def stopping_gently(watch: Watch) -> Iterator[None]:
    """The first Ctrl-C expires the watch; a second raises KeyboardInterrupt as usual.

    A program that has its own handler keeps it.
    """

    def on_interrupt(number: int, frame: FrameType | None) -> None:
        watch.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
