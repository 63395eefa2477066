"""The one module that owns Julia: it starts it, calls it and translates its errors.

Julia is safe only on the main thread of the process that started it. A call from any other thread,
or from a fork of that process, goes to a spawned process instead (`relay`). No Julia object
outlives a call: arrays go in, and copies come out.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pynmopec.engines.jump import relay
from pynmopec.engines.jump.layout import Struct
from pynmopec.engines.jump.runtime import ADVICE, Runtime, juliacall_setting, require_runtime
from pynmopec.errors import (
    Error,
    InputError,
    NoEquilibriumError,
    NotConvergedError,
    NotInstalledError,
)

Monitor = Callable[[int, int, float], bool]
"""Hears (round, iteration, gap) from a solve, and says whether it is to go on."""

_ERROR_OF_KIND = {
    "input": InputError,
    "missing": NotInstalledError,
    "infeasible": NoEquilibriumError,
    "solver": NotConvergedError,
}
_inherited_julia = False


class _Julia(NamedTuple):
    main: Any
    package: Any
    as_predicate: Any  # makes a Python callable a Julia function that returns a Bool
    error: type[Exception]


def call(function: str, arguments: Sequence[Any], monitor: Monitor | None = None) -> dict[str, Any]:
    """Call a function of the Julia package, and return the named tuple that it gives."""
    if _inherited_julia or threading.current_thread() is not threading.main_thread():
        require_runtime()
        return relay.call(function, arguments, monitor)
    julia = _start()
    try:
        values = [_to_julia(julia, argument) for argument in arguments]
        if monitor is not None:
            values.append(julia.as_predicate(monitor))
        answer = getattr(julia.package, function)(*values)
        names = map(str, julia.main.keys(answer))
        return {name: _to_python(getattr(answer, name)) for name in names}
    except julia.error as error:
        translated = _translate(julia, error)
    raise translated  # outside the handler, so that it keeps no Julia object alive


def has_started() -> bool:
    """Whether a call has started Julia, here or in the spawned process."""
    return _start.cache_info().currsize > 0 or relay.is_running()


@cache
def _start() -> _Julia:
    runtime = require_runtime()
    try:
        with _pointing_at(runtime):
            import juliacall
        main = juliacall.Main
        package = main.seval("import NMOPEC; NMOPEC")
    except Exception as error:  # juliacall raises bare Exceptions
        cause = str(error).strip().partition("\nStacktrace:")[0]
        raise NotInstalledError(f"the JuMP engine did not start ({cause}): {ADVICE}") from None
    as_predicate = main.seval("f -> (arguments...) -> PythonCall.pytruth(f(arguments...))")
    return _Julia(main, package, as_predicate, juliacall.JuliaError)


@contextmanager
def _pointing_at(runtime: Runtime) -> Iterator[None]:
    """Name the runtime to juliacall, which would otherwise ask juliapkg, which may download."""
    variables = {}
    if not runtime.chosen_by_user:
        variables["PYTHON_JULIACALL_EXE"] = runtime.executable
        variables["PYTHON_JULIACALL_PROJECT"] = str(runtime.project)
        if runtime.library is not None and juliacall_setting("lib") is None:
            variables["PYTHON_JULIACALL_LIB"] = runtime.library
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]


def _to_julia(julia: _Julia, value: Any) -> Any:
    if isinstance(value, Struct):
        fields = {name: _to_julia(julia, field) for name, field in value.fields.items()}
        return getattr(julia.package, value.name)(**fields)
    return value


def _to_python(value: Any) -> Any:
    """Text as it is; an array as a copy in NumPy's order, with its axes reversed."""
    return value if isinstance(value, str) else np.array(np.asarray(value).T, order="C")


def _translate(julia: _Julia, error: Any) -> BaseException:
    main, exception = julia.main, error.exception
    if main.isa(exception, main.InterruptException):  # where the user lets Julia handle signals
        return KeyboardInterrupt()
    message = main.sprint(main.showerror, exception)
    if main.isa(exception, julia.package.Failure):
        return _ERROR_OF_KIND[str(exception.kind)](message)
    translated = Error(f"the JuMP engine failed in Julia: {message}")
    translated.add_note(str(error))  # Julia's stack trace, for whoever is editing the model
    return translated


def _after_fork() -> None:
    global _inherited_julia
    _inherited_julia = "juliacall" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
