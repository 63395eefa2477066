"""Market equilibria of service capacity, prices and traffic on congested networks.

The names in `__all__` are the public interface. They load on first use, so that importing the
package, as the command line does, pulls in neither pandas nor a compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pynmopec.errors import (
    Error,
    InputError,
    NoEquilibriumError,
    NotConvergedError,
    NotInstalledError,
)

if TYPE_CHECKING:
    pass

__version__ = "0.1.0"

_MODULE_OF: dict[str, str] = {}

__all__ = [
    "Error",
    "InputError",
    "NoEquilibriumError",
    "NotConvergedError",
    "NotInstalledError",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'pynmopec' has no attribute {name!r}")
    return getattr(import_module(f"pynmopec.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
