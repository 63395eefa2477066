"""A spawned process that runs Julia on its main thread, for callers that cannot.

One process serves all threads, a call at a time, and ends when its parent does. The two exchange
pickles over the child's standard input and output: a request, any number of progress reports, each
answered by whether to go on, and then a result or an error.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, Any

from pynmopec.errors import Error

_lock = threading.Lock()
_child: "subprocess.Popen[bytes] | None" = None


def call(
    function: str, arguments: Sequence[Any], monitor: Callable[..., bool] | None
) -> dict[str, Any]:
    """`bridge.call`, carried out in the spawned process."""
    global _child
    with _lock:
        if _child is None or _child.poll() is not None:
            _stop()
            _child = _spawn()
        try:
            kind, content = _converse(_child, (function, arguments, monitor is not None), monitor)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            _stop()
            raise Error("the process that ran Julia ended unexpectedly") from None
        except BaseException:
            _stop()  # it is in the middle of a call that nobody will finish
            raise
    if kind == "error":
        raise content
    return content


def is_running() -> bool:
    return _child is not None


def _spawn() -> "subprocess.Popen[bytes]":
    options = [
        f"-X{name}" if value is True else f"-X{name}={value}"
        for name, value in sys._xoptions.items()
        if name.startswith("julia")
    ]
    return subprocess.Popen(
        [sys.executable, "-P", *options, "-c", f"import {__name__} as relay; relay.serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )


def _converse(
    child: "subprocess.Popen[bytes]", message: Any, monitor: Callable[..., bool] | None
) -> tuple[str, Any]:
    assert child.stdin is not None
    assert child.stdout is not None
    while True:
        _send(child.stdin, message)
        kind, content = pickle.load(child.stdout)
        if kind != "progress" or monitor is None:
            return kind, content
        message = monitor(*content)


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


@atexit.register
def _stop() -> None:
    global _child
    child, _child = _child, None
    if child is not None:
        with suppress(BrokenPipeError), child:  # closes the pipes, and waits
            child.kill()


def _forget() -> None:
    """A fork has neither its parent's child nor the thread that may hold the lock."""
    global _child, _lock
    _child, _lock = None, threading.Lock()


def serve() -> None:
    """The spawned process's main loop."""
    from pynmopec.engines.jump import bridge

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # Julia takes over the standard streams
    os.dup2(2, 1)

    def monitor(*progress: float) -> bool:
        _send(replies, ("progress", progress))
        return bool(pickle.load(requests))

    with suppress(EOFError, BrokenPipeError):
        while True:
            function, arguments, monitored = pickle.load(requests)
            try:
                result = bridge.call(function, arguments, monitor if monitored else None)
                _send(replies, ("result", result))
            except Error as error:
                _send(replies, ("error", error))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)
