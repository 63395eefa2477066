"""The five residuals of a solution."""

import math
from dataclasses import dataclass

import numpy as np

from pynmopec.certificate.market import MarketAudit
from pynmopec.certificate.traffic import TrafficAudit, audit_traffic
from pynmopec.fields import FieldMapping
from pynmopec.problem import Problem, Solution


@dataclass(frozen=True, eq=False)
class Certificate(FieldMapping[float]):
    """How far a result is from an equilibrium: five relative residuals, worst over scenarios.

    They read as attributes or as a mapping. A residual that cannot be computed is infinite.
    """

    routing: float
    conservation: float
    clearing: float
    operation: float
    investment: float

    @property
    def worst(self) -> float:
        """The largest residual, which `tolerance` bounds."""
        return max(self.values())

    def __str__(self) -> str:
        return ", ".join(f"{name} {residual:.1e}" for name, residual in self.items())


@dataclass(frozen=True, eq=False)
class Audit:
    """A certificate, with what was recomputed on the way to it."""

    certificate: Certificate
    traffic: TrafficAudit


def certify(problem: Problem, solution: Solution, traffic: TrafficAudit | None = None) -> Audit:
    """Judge a solution. `traffic` saves work if its flows and prices were audited already."""
    if traffic is None:
        traffic = audit_traffic(problem, solution.flows, solution.prices)
    with np.errstate(all="ignore"):
        market = MarketAudit(problem, solution)
        finite = np.isfinite(solution.prices).all() and np.isfinite(solution.supply).all()
        certificate = Certificate(
            routing=traffic.routing,
            conservation=traffic.conservation,
            clearing=market.clearing(traffic.demand),
            operation=market.operation() if finite else math.inf,
            investment=market.investment() if np.isfinite(solution.built).all() else math.inf,
        )
    return Audit(certificate, traffic)
