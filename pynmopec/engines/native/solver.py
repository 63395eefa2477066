"""The native engine's solver: blocks of scenarios, and the market between them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numba
import numpy as np

from pynmopec.engines.base import Settings, Start, Traffic, Watch
from pynmopec.engines.native.block import Block, Response, Seed
from pynmopec.engines.native.layout import Layout, lay_out
from pynmopec.engines.native.pricing import Guess, find_prices
from pynmopec.engines.native.threads import Threads, available_cores, one_blas_thread
from pynmopec.engines.native.warmup import warm_up
from pynmopec.engines.team import InProcess, Members, share_out
from pynmopec.errors import InputError
from pynmopec.problem import Floats, Ints, Market, Problem, Solution

_SEED_TOLERANCE = 1e-3


class NativeSolver:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        if settings.options:
            raise InputError(
                f"the native engine has no options, but got {', '.join(map(str, settings.options))}"
            )
        self._problem, self._settings = problem, settings
        self._users: _Users | None = None
        self._prices = settings.start.prices if settings.start else None

    @property
    def seed(self) -> Seed | None:
        if self._users is None or not isinstance(self._settings.team, InProcess):
            return None
        return self._users.seed()

    def equilibrium(self, market: Market, tolerance: float, watch: Watch) -> Solution:
        problem = replace(self._problem, market=market)
        with one_blas_thread():
            users = self._hire(problem, None, watch)
            prices = users.first_prices() if self._prices is None else self._prices
            guess = Guess(prices, is_close=self._prices is not None)
            solution = find_prices(problem, users, guess, tolerance, watch)
        self._prices = solution.prices
        return solution

    def users(self, prices: Floats, tolerance: float, watch: Watch) -> Traffic:
        with one_blas_thread():
            users = self._hire(self._problem, self._problem.probability @ prices, watch)
            return users.traffic(prices, np.full(len(prices), 0.3 * tolerance), watch)

    def versions(self) -> dict[str, str]:
        return {"numba": numba.__version__}

    def _hire(self, problem: Problem, prices: Floats | None, watch: Watch) -> "_Users":
        if self._users is None:
            warm_up(problem, watch)
            team, start = self._settings.team, self._settings.start
            shares = share_out(problem.n_scenarios, team)
            mean = problem.mean() if problem.n_scenarios > 1 else None
            make = partial(_Share, mean, prices, self._settings.threads, watch)
            parts = [(problem.select(rows), Start.part(start, rows)) for rows in shares]
            self._users = _Users(team.hire(make, parts), shares)
        return self._users


class _Share(Block):
    """One team member's scenarios. They start from the mean scenario, roughly solved."""

    def __init__(
        self,
        mean: Problem | None,
        prices: Floats | None,
        thread_count: int | None,
        watch: Watch,
        problem: Problem,
        start: Start | None,
    ) -> None:
        warm_up(problem, watch)
        layout = lay_out(problem)
        threads = Threads(thread_count or available_cores())
        first = start or _cold_start(problem)
        if mean is not None:
            piloting = watch.quiet("solving the mean scenario")
            with one_blas_thread():
                prices, seed = _pilot(mean, prices, start, layout, threads, piloting)
            first = Start(first.flows, np.tile(prices, (problem.n_scenarios, 1)), seed)
        super().__init__(problem, layout, first, threads)

    def first_prices(self) -> Floats:
        return self._start.prices


def _pilot(
    mean: Problem,
    prices: Floats | None,
    start: Start | None,
    layout: Layout,
    threads: Threads,
    watch: Watch,
) -> tuple[Floats, Seed]:
    """Solve the mean scenario roughly: its users at given prices, or else its market too."""
    if start is None:
        start = _cold_start(mean)
    else:
        start = Start(start.flows.mean(axis=0)[None], start.prices.mean(axis=0)[None], start.seed)
    block = Block(mean, layout, start, threads)
    if prices is None:
        guess = Guess(start.prices, is_close=False)
        prices = find_prices(mean, block, guess, _SEED_TOLERANCE, watch).prices[0]
    else:
        block.traffic(prices[None], np.full(1, _SEED_TOLERANCE), watch)
    return prices, block.seed()


def _cold_start(problem: Problem) -> Start:
    """Empty roads, and prices that would pay for an even share of the demand."""
    market = problem.market
    load = problem.users.service_wanted()[:, None] / max(problem.n_sites, 1)
    missing = np.maximum(load.max() - market.existing_capacity, 0.0)
    capital = np.full(problem.n_sites, np.inf)
    marginal = market.capital_linear + 2 * market.capital_quadratic * missing[market.offer_site]
    np.minimum.at(capital, market.offer_site, marginal)
    prices = market.operating_linear + 2 * market.operating_quadratic * load
    prices = prices + np.where(np.isfinite(capital) & (missing > 0), capital, 0.0)
    return Start(np.zeros((problem.n_scenarios, problem.n_links)), prices)


class _Users:
    """All members' scenarios, as one block."""

    def __init__(self, members: Members, shares: list[Ints]) -> None:
        self._members, self._shares = members, shares

    def respond(self, prices: Floats, accuracy: Floats, watch: Watch, turns: range) -> Response:
        answers = self._call("respond", prices, accuracy, watch, turns)
        return Response(*map(np.concatenate, zip(*answers, strict=True)))

    def flows(self, prices: Floats, accuracy: Floats, watch: Watch, turn: int) -> Floats:
        return np.concatenate(self._call("flows", prices, accuracy, watch, turn))

    def traffic(self, prices: Floats, accuracy: Floats, watch: Watch) -> Traffic:
        answers = self._call("traffic", prices, accuracy, watch)
        return Traffic(*map(np.concatenate, zip(*answers, strict=True)))

    def first_prices(self) -> Floats:
        return np.concatenate(self._members.call("first_prices", [()] * len(self._shares)))

    def seed(self) -> Seed:
        return self._members.call("seed", [()])[0]

    def _call(self, method: str, prices: Floats, accuracy: Floats, *shared: Any) -> list[Any]:
        return self._members.call(
            method, [(prices[rows], accuracy[rows], *shared) for rows in self._shares]
        )
