"""Newton's method on prices.

The market is cleared against the users' linearised demand, the users answer the new prices, and
so on. This climbs the concave dual of the convex program. Where demand bends more than its slope
said, that scenario's slope is stiffened, and a step that would lower the dual is taken back.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from pynmopec.engines.base import Watch
from pynmopec.engines.native.block import Response
from pynmopec.engines.native.market import Clearing, LinearDemand, clear
from pynmopec.problem import Floats, Problem, Solution

_FIRST_ACCURACY = 1e-2
_PATIENCE = 40  # turns without a better residual


class Respondents(Protocol):
    """All scenarios' users; see `Block`."""

    def respond(self, prices: Floats, accuracy: Floats, watch: Watch, turns: range) -> Response: ...

    def flows(self, prices: Floats, accuracy: Floats, watch: Watch, turn: int) -> Floats: ...


class _Turn(NamedTuple):
    number: int
    clearing: Clearing
    accuracy: Floats
    residual: float


def find_prices(
    problem: Problem, users: Respondents, prices: Floats, tolerance: float, watch: Watch
) -> Solution:
    market, probability = problem.market, problem.probability
    accuracy = np.full(problem.n_scenarios, max(_FIRST_ACCURACY, tolerance))
    response = users.respond(prices, accuracy, watch, range(0))
    brake, braking = _even_slope(problem), np.zeros(problem.n_scenarios)
    best: _Turn | None = None
    clearing, number = None, 0
    while True:
        number += 1
        slope = response.slope + braking[:, None, None] * brake
        clearing = clear(
            market, probability, LinearDemand(prices, response.demand, slope), clearing
        )
        best = best or _Turn(0, clearing, accuracy, math.inf)
        if watch.expired or number - best.number > _PATIENCE:
            break
        change = _mismatch(clearing.supply, response.demand)
        accuracy = np.minimum(accuracy, 0.01 * np.maximum(change, 0.3 * change.max()))
        accuracy = np.maximum(accuracy, 0.3 * tolerance)
        answer = users.respond(clearing.prices, accuracy, watch, range(best.number, number))
        mismatch = _mismatch(clearing.supply, answer.demand)
        residual = float((mismatch + answer.error).max())
        if residual < best.residual:
            best = _Turn(number, clearing, accuracy, residual)
        watch.report("clearing the market", number, best.residual)
        if residual <= tolerance:
            break

        step = clearing.prices - prices
        foreseen, met = _curvature(step, slope), _curvature_met(step, response, answer)
        bent = (met > 1.5 * foreseen) & (mismatch > 3 * (answer.error + response.error))
        lacking = (met - foreseen) / np.maximum(_curvature(step, brake), 1e-300)
        braking = np.where(bent, np.minimum(2 * (braking + lacking), 1.0), 0.1 * braking)
        if not bent.any() or probability @ met <= 1.9 * probability @ foreseen:
            prices, response = clearing.prices, answer
    clearing = best.clearing
    flows = users.flows(clearing.prices, best.accuracy, watch, best.number)
    supply = np.clip(clearing.supply, 0.0, market.capacity(clearing.built))
    return Solution(flows, clearing.prices, supply, clearing.built)


def _mismatch(supply: Floats, demand: Floats) -> Floats:
    """By scenario, relative to the largest quantity."""
    largest = np.maximum(supply, demand).max(axis=1)
    gap = np.abs(supply - demand).max(axis=1)
    return np.divide(gap, largest, out=np.zeros_like(gap), where=demand.any(axis=1))


def _curvature(step: Floats, slope: Floats) -> Floats:
    return np.einsum("sk,skl,sl->s", step, slope, step)


def _curvature_met(step: Floats, before: Response, after: Response) -> Floats:
    """The users' mean curvature along a step: from their objective, as far as that is sure."""
    by_demand = ((before.demand - after.demand) * step).sum(axis=1)
    by_value = 2 * (before.value + (before.demand * step).sum(axis=1) - after.value)
    doubt = 2 * (before.doubt + after.doubt) + 1e-12 * (abs(before.value) + abs(after.value))
    return np.clip(by_demand, by_value - doubt, by_value + doubt)


def _even_slope(problem: Problem) -> Floats:
    """By scenario, a slope of demand that no prices can exceed.

    Like the true one, it is 0 for a rise in all prices that users cannot escape.
    """
    users = problem.users
    sets = users.choice_sets.astype(float)
    escapes = np.isfinite(users.opt_out)
    slopes = []
    for matrix in users.demand.matrices:
        size = 0.5 * problem.price_coefficient * matrix * users.service**2
        alternatives = sets.sum(axis=1)[users.choice_set] + escapes
        own = np.bincount(users.choice_set, size, len(sets))
        shared = np.bincount(users.choice_set, size / alternatives, len(sets))
        slopes.append(np.diag(own @ sets) - (sets.T * shared) @ sets)
    return np.array(slopes)[users.demand.matrix] * users.demand.factor[:, None, None]
