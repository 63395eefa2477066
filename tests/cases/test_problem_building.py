"""From a case to arrays: choice sets, routes and feasibility."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from case_files import FORMAT_1, links, market, sites, trips
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal

from pynmopec import InputError, NoEquilibriumError, load_case
from pynmopec.problem.build import build_problem
from pynmopec.problem.feasibility import require_feasible, shortfall
from pynmopec.problem.paths import RoadGraph


def test_format_1_keeps_its_meaning():
    case = load_case(FORMAT_1)
    problem, labels = build_problem(case)
    network, users, supply = problem.network, problem.users, problem.market
    assert build_problem(case)[0] is problem
    assert (labels.sites, labels.scenarios) == (("Café", "NA"), ("007", "Fête"))
    assert_array_equal(problem.probability, [0.75, 0.25])
    assert_array_equal(network.through, [True, True, True, False])
    assert_array_equal(network.capacity[1], [500, 900.25, inf, 1250, 750])
    assert_array_equal(network.free_flow_time, [[4.5, 4, 6, 6.25, 9.5], [9, 8, 12, 12.5, 18]])
    assert_allclose(network.fixed_time, [1.5005, 1, 3, 2, 3])
    assert_array_equal(users.destination, [3, -1, 3])
    assert_array_equal(users.service, [1.5, 0.25, 1])
    assert_array_equal(users.opt_out, [-inf, -inf, -9])
    assert_array_equal(users.choice_sets[users.choice_set], [[1, 1], [1, 0], [1, 0]])
    assert_allclose(users.demand.trips(0), [2501, 80, 30.5])
    assert_allclose(users.demand.trips(1), [3001.2, 96, 1254])
    assert_allclose(problem.background.demand.trips(1), [440, 8.2])
    assert_allclose(supply.operating_linear, [[10, 12.5], [15, 30]])
    assert_allclose(supply.operating_quadratic, [[0.02, 0.01], [0.03, 0.045]])
    assert_array_equal(supply.offer_site, [0, 1, 1])
    assert_array_equal(supply.capital_linear, [20, 20, 15.5])
    assert_array_equal(supply.capital_quadratic, [0.02, 0.02, 0.05])


def floyd_warshall(roads, through):
    times = np.where(np.eye(len(through)), 0, inf)
    np.minimum.at(times, (roads.from_node, roads.to_node), roads.free_flow_time)
    for node in np.flatnonzero(through):
        times = np.minimum(times, times[:, [node]] + times[[node]])
    return times


@pytest.mark.parametrize("seed", range(25))
def test_choice_sets_and_least_times_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    roads = links(*rng.integers(0, [8, 8, 4], (18, 3)))
    through, nodes, most = rng.random(8) < 0.75, rng.integers(0, 8, 4), rng.choice([0, 5, inf], 4)
    demand = trips(*[(r, s, 1) for r in range(8) for s in [*range(8), None]])
    detour = rng.choice([0, 2, inf])
    times = np.hstack([floyd_warshall(roads, through), np.zeros((8, 1))])
    origin, destination = demand.origin.to_numpy(), demand.destination.fillna(-1).to_numpy(int)
    direct, via = (
        times[origin, destination],
        times[origin][:, nodes] + times[nodes][:, destination].T,
    )
    usable = np.isfinite(via) & (via <= direct[:, None] + detour) & (most > 0)
    usable[(origin == 0) & (destination == 1), 1:] = False
    possible = usable.any(axis=1) | np.isfinite(direct)

    eligible = pd.DataFrame({"origin": [0], "destination": [1], "site": [0]})
    problem, _ = build_problem(
        market(
            links=roads,
            nodes=pd.DataFrame({"node": range(8), "through": through}),
            users={
                "trips": demand[possible],
                "opt_out": -1,
                "max_detour": detour,
                "eligible": eligible,
            },
            sites=pd.DataFrame({"site": range(4), "node": nodes, "max_capacity": most}),
        )
    )
    assert_array_equal(problem.users.choice_sets[problem.users.choice_set], usable[possible])
    assert_array_equal(problem.users.opt_out, np.where(np.isfinite(direct), -1, -inf)[possible])
    least = RoadGraph(problem.network).least_times(problem.network.free_flow_time[0], np.arange(8))
    assert_array_equal(least, times[:, :8])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"background": trips((1, 4, 1), (4, 1, 2))},
            "row 2: 2 trips from node 4 to node 1 cannot",
        ),
        ({"users": trips((4, 1, 2))}, "cannot reach the destination"),
        ({"users": trips((4, None, 2))}, "no route leads from the origin"),
        ({"users": trips((1, 1, 2))}, "no route leads on"),
        ({"investors": None}, "is closed"),
        (
            {"users": {"trips": trips((1, 4, 1)), "max_detour": 1}, "sites": sites(("far", 3))},
            "max_detour",
        ),
    ],
)
def test_stranded_trips(changes, message):
    with pytest.raises(InputError, match=message):
        build_problem(market(**changes))


def test_pairs_that_never_travel_are_dropped():
    case = market(users=trips((1, 4, 1), (4, 1, 0)), background=trips((2, 2, 5), (4, 1, 0)))
    problem, _ = build_problem(case)
    assert (len(problem.users.origin), len(problem.background.origin)) == (1, 0)
    assert not len(build_problem(case.with_overrides({"scenarios.demand": 0}))[0].users.origin)


@pytest.mark.parametrize(
    ("most", "opt_out", "expected"),
    [
        ([inf, 1], None, [0, 0]),
        ([20, 12], None, [0, 0]),
        ([10, 6], None, [0, 16]),
        ([5, 100], None, [1, 7]),
        ([5, inf], None, [1, 7]),
        ([1, 1], -5, [0, 0]),
    ],
)
def test_shortfall_respects_choice_sets(most, opt_out, expected):
    """Ten units may go to either site, and six only to the first; twice that in `high`."""
    case = market(
        users={"trips": trips((1, 4, 5), (2, 4, 3)), "service": 2, "opt_out": opt_out},
        sites=sites(("near", 2), ("far", 3)).assign(max_capacity=most),
        scenarios=pd.DataFrame({"scenario": ["low", "high"], "demand": [1, 2]}),
    )
    assert_allclose(shortfall(build_problem(case)[0]), expected)
    if any(expected):
        with pytest.raises(NoEquilibriumError, match=f"scenario 'high'.* by {expected[1]} units"):
            require_feasible(*build_problem(case))


def test_the_arrays_need_no_pandas():
    modules = "pynmopec.problem.feasibility, pynmopec.problem.paths"
    code = f"import sys, {modules}; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
