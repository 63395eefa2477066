"""The users' equilibrium in one scenario, at given prices."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pynmopec.engines.native.kernels.bushes import Bushes, survey
from pynmopec.engines.native.kernels.choosing import (
    Traffic,
    anticipate,
    assess,
    rechoose,
    surprise,
)
from pynmopec.engines.native.kernels.logit import Choices, choose, price_slope
from pynmopec.engines.native.kernels.roads import beckmann
from pynmopec.engines.native.kernels.routing import equilibrate
from pynmopec.engines.native.layout import Layout, empty_roads
from pynmopec.engines.native.threads import Threads
from pynmopec.problem import Floats, Ints, Problem

_PATIENCE = 40  # steps without any gain, after which rounding is taken to be the limit


class Routes(NamedTuple):
    """A copy of a scenario's state, from which a similar one can start."""

    bushes: Bushes
    perceived: Floats


class Scenario:
    """Prices are in units of time here: money times the price over the time coefficient."""

    def __init__(self, layout: Layout, problem: Problem, index: int) -> None:
        origins = len(layout.legs.root)
        trips = np.append(np.zeros(layout.cells), problem.background.demand.trips(index))
        self._sales = slice(layout.logit.sales, layout.cells)
        self._origins = np.arange(origins)
        self._traffic = Traffic(
            layout.graph,
            layout.logit,
            layout.legs,
            layout.user_legs,
            empty_roads(problem.network, index),
            _empty_bushes(np.full(origins, min(problem.n_links, problem.n_nodes // 4 + 64))),
            problem.users.demand.trips(index),
            np.zeros(layout.cells),
            trips,
            np.zeros_like(trips),
        )
        self._has_users = bool(self._traffic.pair_trips.any())
        self._step = 1.0
        self._slope: tuple[Floats, Floats] | None = None  # and the sales at which it was taken
        self._choices: Choices | None = None
        self.error = math.inf
        self.value = 0.0  # of the users' objective, in time and up to a constant
        self.doubt = 0.0  # how far `value` may lie above the least one

    @property
    def flows(self) -> Floats:
        return np.maximum(self._traffic.roads.flow, 0.0)  # shifts leave rounding behind

    @property
    def sales(self) -> Floats:
        return self._traffic.trips[self._sales]

    def routes(self) -> Routes:
        return Routes(_resized(self._traffic.bushes), self._traffic.perceived.copy())

    def start_from(self, routes: Routes, threads: Threads) -> None:
        self._traffic = self._traffic._replace(bushes=Bushes(*(a.copy() for a in routes.bushes)))
        self._traffic.perceived[:] = routes.perceived
        self._load(threads)

    def start_at(self, flows: Floats, prices: Floats, threads: Threads) -> None:
        """Start on the shortest paths at the link times of given flows."""
        traffic, roads = self._traffic, self._traffic.roads
        ratio = (flows + roads.preload) * roads.per_capacity
        roads.time[:] = roads.base + roads.delay * ratio**roads.power
        self._survey(threads)
        traffic.perceived[:] = traffic.least[: len(traffic.perceived)]
        traffic.perceived[self._sales] = prices
        self._load(threads)

    def _load(self, threads: Threads) -> None:
        self._choices, self._entropy = rechoose(self._traffic)
        self._survey(threads)
        self._traffic.least[self._sales] = self._traffic.perceived[self._sales]
        self._assess()

    def settle(
        self, prices: Floats, accuracy: float, threads: Threads, go_on: Callable[[int, float], bool]
    ) -> None:
        """Improve until the error is at most `accuracy`, or `go_on(steps, error)` says no."""
        if self._has_users and not np.array_equal(prices, self._traffic.least[self._sales]):
            self._traffic.least[self._sales] = prices
            self._assess()
        best, lowest, idle, steps = self.error, self.value, 0, 0
        while self.error > accuracy and idle < _PATIENCE and go_on(steps, self.error):
            steps += 1
            self._improve(accuracy)
            self._survey(threads)
            self._assess()
            gained = self.error < 0.9 * best or self.value < lowest - 1e-12 * abs(lowest)
            best, lowest = min(best, self.error), min(lowest, self.value)
            idle = 0 if gained else idle + 1

    def slope_at_fixed_times(self) -> Floats:
        """It is only renewed once some site's sales have moved by 1%."""
        if self._slope is None or (abs(self.sales - self._slope[0]) > 0.01 * self.sales).any():
            self._slope = self.sales.copy(), price_slope(self._traffic.logit, self._recall())
        return self._slope[1]

    def sales_lost(self, price_changes: Floats) -> Floats:
        """The first-order loss of sales for each row of price changes, congestion included."""
        extra = np.zeros((len(price_changes), len(self._traffic.perceived)))
        extra[:, self._sales] = price_changes
        return anticipate(self._traffic, self._recall(), extra, 1e-2)[:, self._sales]

    def rest(self) -> None:
        """Let go of the choices where, with many services or choice sets, they are large."""
        t = self._traffic
        if t.logit.allowed.size > len(t.perceived) + len(t.pair_trips):
            self._choices = None

    def _recall(self) -> Choices:
        if self._choices is None:
            t = self._traffic
            self._choices = choose(t.logit, t.pair_trips, t.perceived, np.empty_like(t.perceived))[
                0
            ]
        return self._choices

    def _assess(self) -> None:
        self._standing = standing = assess(self._traffic)
        gap = standing.waste / standing.travel_time if standing.travel_time > 0 else 0.0
        self.error = max(gap, standing.misjudged)
        self.value = self._objective()
        self.doubt = abs(self.value - standing.bound)

    def _objective(self) -> float:
        paid = self.sales @ self._traffic.least[self._sales]
        return beckmann(self._traffic.roads) + self._entropy + paid

    def _survey(self, threads: Threads) -> None:
        def search(origins: Ints) -> int:
            t = self._traffic
            return survey(t.graph, t.legs, t.bushes, t.roads.time, t.least, origins)

        while sum(threads.split(search, self._origins)):
            bushes = self._traffic.bushes
            self._traffic = self._traffic._replace(bushes=_resized(bushes, 1.5))

    def _improve(self, accuracy: float) -> None:
        t, standing = self._traffic, self._standing
        goal = max(0.02 * standing.waste, 1e-16 * standing.travel_time)
        equilibrate(t.graph, t.bushes, t.roads, goal, 2)
        if self._has_users:
            self._step_choices(goal)

    def _step_choices(self, goal: float) -> None:
        t = self._traffic
        cells = len(t.perceived)
        mismatch = surprise(t)
        direction = mismatch[None].copy()
        descent = mismatch @ anticipate(t, self._recall(), direction, 0.03)[0]
        perceived, trips, shares = t.perceived.copy(), t.trips[:cells].copy(), t.bushes.share.copy()
        before = self._objective()
        rounding = 1e-13 * (abs(before) + abs(self._entropy) + self._standing.travel_time)
        step = min(1.0, 4 * self._step)
        for _ in range(30):
            t.perceived[:] = perceived + step * direction[0]
            self._choices, self._entropy = rechoose(t)
            equilibrate(t.graph, t.bushes, t.roads, max(goal, 0.01 * step * descent), 2)
            change = self._objective() - before
            if abs(change) < 100 * rounding:
                change = 0.5 * (mismatch + surprise(t)) @ (t.trips[:cells] - trips)
                if change < goal:
                    break
            if change <= -0.1 * step * descent:
                break
            t.bushes.share[:] = shares
            step *= (
                0.5 if descent <= 0 else max(0.2, 0.5 * step * descent / (change + step * descent))
            )
        self._step = step


def _empty_bushes(room: Ints) -> Bushes:
    first = np.append(0, np.cumsum(room))
    arcs = first[-1]
    return Bushes(
        first, first[:-1].copy(), np.zeros(arcs, np.uint32), np.zeros(arcs), np.zeros(arcs)
    )


def _resized(bushes: Bushes, growth: float = 1.0) -> Bushes:
    """A copy with `growth` times the room for each origin."""
    origins, room = len(bushes.end), int(bushes.first[1]) if len(bushes.end) else 0
    grown = _empty_bushes(np.full(origins, math.ceil(growth * room)))
    grown.end[:] += bushes.end - bushes.first[:-1]
    if origins:
        for new, old in zip(grown[2:], bushes[2:], strict=True):
            new.reshape(origins, -1)[:, :room] = old.reshape(origins, -1)
    return grown
