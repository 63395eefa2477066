"""Who earns what."""

from dataclasses import dataclass

import numpy as np

from pynmopec.certificate import TrafficAudit
from pynmopec.fields import FieldMapping
from pynmopec.problem import Floats, Problem, Solution


@dataclass(frozen=True, eq=False)
class Objectives(FieldMapping[float | None]):
    """Expected values in money, as attributes or as a mapping.

    Where the price coefficient is 0, utility has no value in money and the last three are None.
    """

    provider_profit: float
    user_utility: float | None
    consumer_surplus: float | None
    system_surplus: float | None


def profits(problem: Problem, solution: Solution) -> tuple[Floats, Floats]:
    """The expected profit of each offer, and of each site's existing capacity."""
    market, supply, built = problem.market, solution.supply, solution.built
    margin = solution.prices - market.operating_linear - market.operating_quadratic * supply
    operating = problem.probability @ (margin * supply)
    capacity = market.capacity(built)
    per_unit = np.divide(operating, capacity, out=np.zeros_like(operating), where=capacity > 0)
    unit_cost = market.capital_linear + market.capital_quadratic * built
    of_offers = (per_unit[market.offer_site] - unit_cost) * built
    return of_offers + 0.0, per_unit * market.existing_capacity + 0.0  # + 0.0 clears -0.0


def objectives(provider_profit: float, traffic: TrafficAudit) -> Objectives:
    utility = traffic.user_utility
    system = None if utility is None else provider_profit + utility
    return Objectives(provider_profit, utility, traffic.consumer_surplus, system)
