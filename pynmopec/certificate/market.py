"""The supply side's residuals.

"This quantity or that price gap is zero" is breached by the smaller of the two, each relative to
its scale. So no residual jumps, and none needs a threshold for what counts as zero.
"""

import numpy as np

from pynmopec.certificate.scales import largest, scale, worst
from pynmopec.problem import Floats, Market, Problem, Solution


def marginal_operating_cost(market: Market, supply: Floats) -> Floats:
    return market.operating_linear + 2 * market.operating_quadratic * supply


def rents(market: Market, solution: Solution) -> Floats:
    """What one more unit of capacity would earn, per scenario and site."""
    return np.maximum(solution.prices - marginal_operating_cost(market, solution.supply), 0.0)


class MarketAudit:
    """The three residuals that involve supply."""

    def __init__(self, problem: Problem, solution: Solution) -> None:
        self.market, self.solution = problem.market, solution
        self.probability = problem.probability
        self.capacity = self.market.capacity(solution.built)
        wanted = problem.users.service_wanted()
        self.supply_scale = scale(largest(solution.supply), wanted.max())
        self.expected_price = largest(problem.probability @ np.abs(solution.prices))
        least_price = _least_price(self.market, wanted.max())
        self.price_reference = max(self.expected_price.item(), least_price)

    def clearing(self, demand: Floats) -> float:
        return worst(np.abs(demand - self.solution.supply) / self.supply_scale)

    def operation(self) -> float:
        supply, prices = self.solution.supply, self.solution.prices
        price_scale = scale(largest(prices), self.price_reference)
        margin = (prices - marginal_operating_cost(self.market, supply)) / price_scale
        used = supply / self.supply_scale
        spare = (self.capacity - supply) / self.supply_scale
        return worst(-used, -spare, np.minimum(used, -margin), np.minimum(spare, margin))

    def investment(self) -> float:
        """Builders pay the site's least marginal cost, also where `max_capacity` binds."""
        market, built, site = self.market, self.solution.built, self.market.offer_site
        quantity_scale = self.supply_scale.max()
        price_scale = scale(self.expected_price, self.price_reference)
        rent = self.probability @ rents(market, self.solution)
        marginal = market.capital_linear + 2 * market.capital_quadratic * built
        cheapest = np.full(len(rent), np.inf)
        np.minimum.at(cheapest, site, marginal)
        overpaid = (marginal - np.minimum(rent, cheapest)[site]) / price_scale
        forgone = (rent - cheapest) / price_scale
        room = (market.max_capacity - self.capacity) / quantity_scale
        building = built / quantity_scale
        return worst(-building, -room, np.minimum(building, overpaid), np.minimum(room, forgone))


def _least_price(market: Market, wanted: float) -> float:
    """A price that is not small in this market, even if every price in it is 0."""
    rising = np.append(market.capital_quadratic, market.operating_quadratic) * wanted
    for costs in (market.capital_linear, np.append(market.operating_linear, rising)):
        if (costs > 0).any():
            return costs[costs > 0].min()
    return 1.0
