"""Newton's method on prices.

The market is cleared against the users' linearised demand, the users answer the new prices, and
so on. This climbs the concave dual of the convex program. Steps are braked where demand is
far from linear, and one that would lower the dual is taken back.
"""

import itertools
import math
from typing import NamedTuple, Protocol

import numpy as np

from pynmopec.engines.base import Watch
from pynmopec.engines.native.block import Response
from pynmopec.engines.native.brakes import Brakes
from pynmopec.engines.native.market import Clearing, LinearDemand, clear
from pynmopec.problem import Floats, Problem, Solution

_PATIENCE = 40  # turns without a better residual
_SHARPER = 0.01  # the users' accuracy, relative to the change in demand that is expected


class Respondents(Protocol):
    """All scenarios' users; see `Block`."""

    def respond(self, prices: Floats, accuracy: Floats, watch: Watch, turns: range) -> Response: ...

    def flows(self, prices: Floats, accuracy: Floats, watch: Watch, turn: int) -> Floats: ...


class Guess(NamedTuple):
    prices: Floats
    is_close: bool  # then a rough answer from the users would lead away from it


class _Turn(NamedTuple):
    number: int
    clearing: Clearing
    accuracy: Floats
    residual: float


def find_prices(
    problem: Problem, users: Respondents, guess: Guess, tolerance: float, watch: Watch
) -> Solution:
    prices = guess.prices
    small = 1e-4 * float(problem.users.service_wanted().max()) or 1.0
    accuracy = np.full(problem.n_scenarios, max(1e-4 if guess.is_close else 0.1, tolerance))
    response = users.respond(prices, accuracy, watch, range(0))
    brakes = Brakes(problem)
    best: _Turn | None = None
    clearing = None
    for number in itertools.count(1):
        for _ in range(10):
            demand = LinearDemand(prices, response.demand, brakes.apply(response.slope), small)
            clearing = clear(problem.market, problem.probability, demand, clearing)
            if not brakes.shorten(clearing.prices - prices, demand.slope):
                break
        assert clearing is not None
        best = best or _Turn(0, clearing, accuracy, math.inf)
        if watch.expired or number - best.number > _PATIENCE:
            break
        change = _mismatch(clearing.supply, response.demand, small)
        accuracy = np.minimum(accuracy, _SHARPER * np.maximum(change, 0.3 * change.max()))
        accuracy = np.maximum(accuracy, 0.3 * tolerance)
        answer = users.respond(clearing.prices, accuracy, watch, range(best.number, number))
        mismatch = _mismatch(clearing.supply, answer.demand, small)
        residual = float((mismatch + answer.error).max())
        if residual < best.residual:
            best = _Turn(number, clearing, accuracy, residual)
        watch.report("clearing the market", number, best.residual)
        # Users who fall short of their accuracy have met rounding, which no price can mend.
        stuck = (
            answer.error > accuracy
        ).any() and mismatch.max() < 0.01 * answer.error.max() < 1e-6
        if residual <= tolerance or stuck:
            break
        missed = mismatch > 3 * np.minimum(answer.error + response.error, accuracy)
        if brakes.judge(clearing.prices - prices, demand.slope, response, answer, missed):
            prices, response = clearing.prices, answer
    assert best is not None
    found = best.clearing
    flows = users.flows(found.prices, best.accuracy, watch, best.number)
    supply = np.clip(found.supply, 0.0, problem.market.capacity(found.built))
    return Solution(flows, found.prices, supply, found.built)


def _mismatch(supply: Floats, demand: Floats, small: float) -> Floats:
    """By scenario, relative to the largest quantity."""
    largest = np.maximum(supply, demand).max(axis=1, initial=small)
    return np.abs(supply - demand).max(axis=1) / largest
