"""Getting the kernels ready, and saying so when that means compiling them."""

from functools import cache

from pynmopec.engines.base import Watch
from pynmopec.engines.native.kernels.compiler import is_cached

_NOTICE = "compiling the native engine; this takes about half a minute, and happens once"


@cache
def _pending() -> list[str]:
    return [] if is_cached() else [_NOTICE]


def warm_up(watch: Watch) -> None:
    while _pending():
        watch.report(_pending().pop())
