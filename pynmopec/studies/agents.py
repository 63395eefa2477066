"""Each side of the market alone, at given prices."""

import os
import time
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pynmopec.case import Case, as_case
from pynmopec.case.findings import listing, quoted
from pynmopec.certificate import TrafficAudit
from pynmopec.certificate.market import MarketAudit
from pynmopec.problem import Bools, Floats, Problem, Solution
from pynmopec.result.accounts import profits
from pynmopec.result.layout import INVESTMENT, LINKS
from pynmopec.result.record import frame, id_column
from pynmopec.studies.inputs import BySite, read_prices
from pynmopec.studies.price_taking import best_capacities, best_solution
from pynmopec.studies.runner import SolveOptions, running
from pynmopec.studies.study import Study, Table
from pynmopec.studies.tasks import Task


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UserEquilibrium(Study):
    """`market` has each site's demand, `links` the traffic, and `scenarios` who opts out."""

    _KIND = "users"

    user_utility: float | None
    consumer_surplus: float | None

    market = Table()
    links = Table()
    scenarios = Table()

    def _figures(self) -> dict[str, Any]:
        return {"user_utility": self.user_utility, "consumer_surplus": self.consumer_surplus}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BestResponse(Study):
    """`investment` is as in a result, and `market` has each site's supply.

    `sites` has the chosen `capacity`, between the `least_capacity` and the `most_capacity` that
    are as good to within the tolerance.
    """

    _KIND = "investors"

    investment = Table()
    market = Table()
    sites = Table()


def user_equilibrium(
    case: Case | str | os.PathLike[str], prices: BySite, **options: Unpack[SolveOptions]
) -> UserEquilibrium:
    """The users' choice of sites and routes at given prices, whatever the sites' capacities.

    Args:
        case: As for `solve`, whose keywords are the `options`.
        prices: A result or its folder; a table or file of `site`, `price` and perhaps
            `scenario`; a mapping by site; a number; or an array, by site or scenario x site.
    """
    task = Task.of("users", as_case(case))
    given = read_prices(prices, task.problem, task.labels)
    with running(options) as runner:
        flows, traffic = runner.traffic(task.name, task.problem, given)
    scenarios = id_column(task.labels.scenarios, np.arange(len(given)))
    tables = {
        "market": _by_scenario(task, price=given, demand=traffic.demand),
        "links": _links(task, flows, traffic),
        "scenarios": scenarios.to_frame("scenario").assign(
            probability=task.problem.probability,
            opt_out_trips=traffic.opt_out_trips,
            unserved=traffic.unserved,
        ),
    }
    money = {"user_utility": traffic.user_utility, "consumer_surplus": traffic.consumer_surplus}
    name = task.labels.name
    return UserEquilibrium._from(name, runner.log, task.warnings, tables, **money)._certified()


def best_response(
    case: Case | str | os.PathLike[str], prices: BySite, **options: Unpack[SolveOptions]
) -> BestResponse:
    """The capacity and supply that earn investors the most at given prices.

    With linear costs, many answers may earn the same: then this is the one nearest to the users'
    demand at these prices. Where every further unit pays, capacity and profit are infinite.
    Arguments are as for `user_equilibrium`.
    """
    task = Task.of("investors", as_case(case))
    problem, given = task.problem, read_prices(prices, task.problem, task.labels)
    with running(options) as runner:
        began, tolerance = time.perf_counter(), runner.options.tolerance
        best = best_capacities(problem, given, tolerance)
        demand = np.zeros_like(given)
        if best.undecided.any():
            demand = runner.traffic("users", problem, given)[1].demand
        solution = best_solution(problem, given, best, demand, tolerance)
    unbounded = np.isinf(best.least)
    residuals = _residuals(problem, solution, unbounded)
    runner.log.add(task.name, "none", residuals, time.perf_counter() - began)
    remarks = list(task.warnings)
    for sites, remark in (
        (unbounded, "every further unit pays, so the best response is unbounded"),
        (best.undecided, "many answers earn the same; this one is nearest to the users' demand"),
    ):
        if sites.any():
            named = listing([quoted(task.labels.sites[at]) for at in np.flatnonzero(sites)])
            remarks.append(f"At site {named}, {remark}.")
    tables = _response_tables(task, solution, unbounded)
    existing = problem.market.existing_capacity
    tables["sites"] = tables["sites"].assign(
        least_capacity=existing + best.least, most_capacity=existing + best.most
    )
    return BestResponse._from(task.labels.name, runner.log, remarks, tables)._certified()


def _residuals(problem: Problem, solution: Solution, unbounded: Bools) -> dict[str, float]:
    """The certificate's own test of the supply side, with unbounded sites stopped short."""
    market = problem.market
    most = np.where(unbounded, market.capacity(solution.built), market.max_capacity)
    with np.errstate(all="ignore"):
        audit = MarketAudit(replace(problem, market=replace(market, max_capacity=most)), solution)
        return {"operation": audit.operation(), "investment": audit.investment()}


def _response_tables(task: Task, solution: Solution, unbounded: Bools) -> dict[str, pd.DataFrame]:
    market = task.problem.market
    endless = unbounded[market.offer_site] & (market.capital_quadratic == 0) & (solution.built > 0)
    built, profit = np.where(endless, np.inf, [solution.built, profits(task.problem, solution)[0]])
    capacity = market.capacity(built)
    full = solution.supply >= market.capacity(solution.built)
    supply = np.where(unbounded & full & (market.operating_quadratic == 0), np.inf, solution.supply)
    sites = id_column(task.labels.sites, np.arange(len(capacity))).to_frame("site")
    offers = [market.offer_site, market.offer_investor, built, profit]
    return {
        "investment": frame(INVESTMENT, task.labels, [offers]),
        "market": _by_scenario(task, price=solution.prices, supply=supply),
        "sites": sites.assign(capacity=capacity),
    }


def _by_scenario(task: Task, **figures: Floats) -> pd.DataFrame:
    scenario, site = np.indices((task.problem.n_scenarios, task.problem.n_sites))
    return pd.DataFrame(
        {
            "scenario": id_column(task.labels.scenarios, scenario.ravel()),
            "site": id_column(task.labels.sites, site.ravel()),
            **{name: values.ravel() for name, values in figures.items()},
        }
    )


def _links(task: Task, flows: Floats, traffic: TrafficAudit) -> pd.DataFrame:
    network = task.problem.network
    scenario, link = (index.ravel() for index in np.indices(flows.shape))
    numbers = (flows, traffic.times, (flows + network.preload) / network.capacity)
    ids = (scenario, link, network.tail[link], network.head[link])
    return frame(LINKS, task.labels, [[*ids, *(table.ravel() for table in numbers)]])
