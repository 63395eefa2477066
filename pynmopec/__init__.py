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
    from pynmopec import plots
    from pynmopec.benchmarks.city import synthetic_city
    from pynmopec.benchmarks.comparison import bench
    from pynmopec.case import Case, examples, load_case
    from pynmopec.certificate import Certificate
    from pynmopec.engines.jump.provision import JuliaStatus, install_julia, julia_status
    from pynmopec.problem.diagnosis import check
    from pynmopec.problem.starter import new
    from pynmopec.reporting.geojson import export_geojson
    from pynmopec.reporting.paper_page import Reproduction, reproduce
    from pynmopec.reporting.result_page import report
    from pynmopec.result import Objectives, Result, load_result, verify
    from pynmopec.solving import solve
    from pynmopec.studies.adjustment import Congestion, congestion
    from pynmopec.studies.agents import (
        BestResponse,
        UserEquilibrium,
        best_response,
        user_equilibrium,
    )
    from pynmopec.studies.evaluation import Evaluation, evaluate
    from pynmopec.studies.information import Value, value
    from pynmopec.studies.sweeping import Sweep, sweep

__version__ = "0.1.0"

_MODULE_OF: dict[str, str] = {
    "bench": "benchmarks.comparison",
    "synthetic_city": "benchmarks.city",
    "Case": "case",
    "check": "problem.diagnosis",
    "new": "problem.starter",
    "examples": "case",
    "load_case": "case",
    "Certificate": "certificate",
    "JuliaStatus": "engines.jump.provision",
    "install_julia": "engines.jump.provision",
    "julia_status": "engines.jump.provision",
    "Objectives": "result",
    "Result": "result",
    "load_result": "result",
    "verify": "result",
    "solve": "solving",
    "BestResponse": "studies.agents",
    "UserEquilibrium": "studies.agents",
    "best_response": "studies.agents",
    "user_equilibrium": "studies.agents",
    "Congestion": "studies.adjustment",
    "congestion": "studies.adjustment",
    "Evaluation": "studies.evaluation",
    "evaluate": "studies.evaluation",
    "Value": "studies.information",
    "value": "studies.information",
    "Sweep": "studies.sweeping",
    "sweep": "studies.sweeping",
    "export_geojson": "reporting.geojson",
    "report": "reporting.result_page",
    "Reproduction": "reporting.paper_page",
    "reproduce": "reporting.paper_page",
}

__all__ = [
    "BestResponse",
    "Case",
    "Certificate",
    "Congestion",
    "Error",
    "Evaluation",
    "InputError",
    "JuliaStatus",
    "NoEquilibriumError",
    "NotConvergedError",
    "NotInstalledError",
    "Objectives",
    "Reproduction",
    "Result",
    "Sweep",
    "UserEquilibrium",
    "Value",
    "bench",
    "best_response",
    "check",
    "congestion",
    "evaluate",
    "examples",
    "export_geojson",
    "install_julia",
    "julia_status",
    "load_case",
    "load_result",
    "new",
    "plots",
    "report",
    "reproduce",
    "solve",
    "sweep",
    "synthetic_city",
    "user_equilibrium",
    "value",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("pynmopec.plots")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'pynmopec' has no attribute {name!r}")
    return getattr(import_module(f"pynmopec.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
