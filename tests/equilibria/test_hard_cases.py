"""Cases on which simple methods stall, and corners of the model."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support.checks import assert_close, assert_same_equilibrium
from support.specs import diamond, extend, table, write_case

import pynmopec


@pytest.fixture
def certified(engine):
    """Solves a case, and has the certificate recomputed."""
    tolerance = 1e-8 if engine == "native" else 1e-6

    def solve(case):
        result = pynmopec.solve(case, engine=engine, tolerance=tolerance)
        assert pynmopec.verify(case, result).worst <= tolerance
        return result

    return solve


@pytest.fixture
def solved(certified, tmp_path):
    count = itertools.count()
    return lambda spec: certified(write_case(tmp_path / str(next(count)), spec))


@pytest.fixture
def sioux_falls(certified, tmp_path):
    """Solves the paper's base case, over the given (scenario, probability, demand) rows."""

    def solve(*scenarios):
        table("scenario probability demand", *scenarios).to_csv(tmp_path / "s.csv", index=False)
        overrides = {"scenarios.table": str(tmp_path / "s.csv")}
        return certified(pynmopec.load_case("paper-base", overrides=overrides))

    return solve


def warns(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["paper-base", "paper-stochastic", "linear-costs"])
def test_price_coefficient_zero(name, certified):
    result = certified(pynmopec.load_case(name, overrides={"utility.price": 0}))
    assert result.capacity == pytest.approx(result.supply.max(axis=0), rel=1e-5)
    assert list(result.objectives.values())[1:] == [None, None, None]


@pytest.mark.parametrize("name", ["paper-base", "every-option"])
def test_time_coefficient_twenty(name, certified):
    result = certified(pynmopec.load_case(name, overrides={"utility.time": 20}))
    assert np.isfinite(list(result.objectives.values())).all()


def test_three_times_the_demand(sioux_falls):
    assert sioux_falls(("triple", 1, 3)).capacity.sum() == pytest.approx(7500, rel=1e-5)


def test_a_rare_peak_pays_for_all_capacity(sioux_falls):
    result = sioux_falls(("usual", 0.999, 1), ("rare", 0.001, 1.5))
    assert_close(result.prices[0], 130 + 0.2 * result.supply[0])
    rent = (170 + 0.2 * result.capacity) / 0.001
    assert_close(result.prices[1], 130 + 0.2 * result.capacity + rent)
    assert warns(result, "'rare'")
    assert warns(result, "opt_out")


def test_a_rare_lull_pays_no_rent(sioux_falls):
    result = sioux_falls(("usual", 0.999, 1), ("rare", 0.001, 0.5))
    assert_close(result.prices[1], 130 + 0.2 * result.supply[1])


def test_identical_scenarios_get_identical_prices(sioux_falls):
    alone = sioux_falls(("only", 1, 1))
    twins = sioux_falls(("a", 0.3, 1), ("b", 0.7, 1))
    assert_close(twins.prices, np.repeat(alone.prices, 2, axis=0))
    assert warns(twins, "not unique")
    assert alone.warnings == ()


def test_scenarios_of_equal_total_demand(solved):
    spec = diamond()
    rows = [("dry", 0.5, 1.0), ("wet", 0.2, 0.6), ("also dry", 0.3, 1.0)]
    spec["scenarios"] = {"table": table("scenario probability link_capacity", *rows)}
    result = solved(spec)
    assert_close(result.prices[0], result.prices[2])
    assert warns(result, "not unique")


def test_a_scenario_without_trips(sioux_falls):
    result = sioux_falls(("open", 0.5, 1), ("shut", 0.5, 0))
    assert result.supply[1] == pytest.approx(0, abs=1e-6)
    assert result.flows[1] == pytest.approx(0, abs=1e-6)


def test_parallel_links_act_as_one_wider_link(solved):
    spec = diamond()
    links = spec["network"]["links"]
    spec["network"]["links"] = pd.concat([links.assign(capacity=c) for c in (20.0, 60.0)])
    split, whole = solved(spec), solved(diamond())
    assert_close(split.flows, np.hstack([whole.flows / 4, 3 * whole.flows / 4]), 1e-4)
    assert_close(split.prices, whole.prices)


def test_self_loops_carry_nothing(solved):
    spec = diamond()
    loops = [("north", "north", 1.0, 80.0), ("west", "west", 0.0, 80.0)]
    spec["network"]["links"] = extend(spec["network"]["links"], *loops)
    assert_close(solved(spec).flows, np.append(solved(diamond()).flows, [[0, 0]], axis=1))


def test_two_way_links_of_zero_time_join_their_nodes(solved):
    spec = diamond()
    spur = [("north", "yard"), ("yard", "north"), ("yard", "gate"), ("gate", "yard")]
    spec["network"]["links"] = extend(spec["network"]["links"], *((*e, 0.0, 80.0) for e in spur))
    spec["sites"]["table"] = table("site node", ("N", "gate"), ("S", "south"))
    moved, plain = solved(spec), solved(diamond())
    assert_close(moved.prices, plain.prices)
    assert_close(moved.flows[:, :8], plain.flows)


def test_a_network_that_takes_no_time(solved):
    spec = diamond()
    spec["network"]["links"]["free_flow_time"] = 0.0
    assert_close(solved(spec).capacity, [80, 80])


def test_sites_at_an_origin_and_a_destination_need_no_detour(solved):
    spec = diamond()
    spec["sites"]["table"] = table("site node", ("W", "west"), ("E", "east"))
    result = solved(spec)
    assert_close(result.capacity, [80, 80])
    assert_close(result.prices, [[10 + 20 + 2 * (0.05 + 0.1) * 80] * 2])


def test_a_site_at_a_zone_is_visited_but_never_passed(solved):
    spec = diamond()
    nodes = [(node, node != "north") for node in ("west", "north", "south", "east")]
    spec["network"]["nodes"] = table("node through", *nodes)
    spec["background"] = {"trips": table("origin destination trips", ("west", "east", 50.0))}
    result = solved(spec)
    into_zone = result.links.query("to_node == 'north'").flow.sum()
    assert into_zone == pytest.approx(result.supply[0, 0], rel=1e-5)
    assert into_zone > 10


def test_two_sites_at_one_node_share_alike(solved):
    spec = diamond()
    spec["sites"]["table"] = extend(spec["sites"]["table"], ("N2", "north"))
    result = solved(spec)
    assert result.capacity[0] == pytest.approx(result.capacity[2], rel=1e-5)
    assert result.prices[0, 0] == pytest.approx(result.prices[0, 2], rel=1e-5)


@pytest.mark.parametrize("link", [("island", "west"), ("west", "island")])
def test_a_site_that_cannot_be_reached_or_left_gets_its_break_even_price(link, solved):
    spec = diamond()
    spec["network"]["links"] = extend(spec["network"]["links"], (*link, 1.0, 80.0))
    spec["sites"]["table"] = extend(spec["sites"]["table"], ("lost", "island"))
    result, plain = solved(spec), solved(diamond())
    assert_close(result.capacity, [*plain.capacity, 0])
    assert_close(result.prices[0], [*plain.prices[0], 10 + 20])


def test_a_closed_site_serves_nobody(solved):
    spec = diamond()
    spec["sites"]["table"]["max_capacity"] = [0, np.nan]
    assert_close(solved(spec).supply, [[0, 160]])


def test_nothing_at_all_is_built_where_nobody_may_go(solved):
    spec = diamond()
    pairs = ("west", "east", "S"), ("east", "west", "S")
    spec["users"][0]["eligible"] = table("origin destination site", *pairs)
    result = solved(spec)
    assert result.capacity[0] == 0
    assert result.supply[0, 0] == 0


def test_investors_of_equal_linear_cost_share_equally(solved):
    spec = diamond()
    spec["investors"] = [{"name": name, "capital_linear": 20} for name in ("one", "two")]
    built = solved(spec).investment.pivot(index="site", columns="investor", values="capacity")
    assert_close(built["one"], built["two"])


def test_capacity_that_costs_nothing_is_built_only_as_needed(solved):
    spec = diamond()
    spec["investors"] = [{"name": "state", "capital_linear": 0}]
    result = solved(spec)
    assert_close(result.capacity, result.supply.max(axis=0))


def test_ample_free_capacity_costs_nothing(solved):
    spec = diamond()
    spec["sites"] = {"table": spec["sites"]["table"], "existing_capacity": 500}
    result = solved(spec)
    assert result.prices == pytest.approx(0, abs=1e-6)
    assert_close(result.capacity, [500, 500])


def test_prices_of_0_beside_an_investor_who_need_not_build(solved):
    spec = diamond()
    spec["sites"] = {"table": spec["sites"]["table"], "existing_capacity": 500}
    spec["investors"] = [{"name": "market", "capital_quadratic": 0.1}]
    assert solved(spec).prices == pytest.approx(0, abs=1e-3)


def test_everyone_opts_out(solved):
    spec = diamond()
    spec["users"][0]["opt_out"] = 60
    result = solved(spec)
    assert result.scenarios.unserved[0] == pytest.approx(160)
    assert result.capacity == pytest.approx(0, abs=1e-6)


def test_a_trip_matrix_per_scenario_equals_a_factor(solved):
    by_factor, by_matrix = diamond(), diamond()
    by_factor["scenarios"] = {"table": table("scenario demand", ("low", 1), ("high", 1.4))}
    by_matrix["scenarios"] = {"table": table("scenario", ("low",), ("high",))}
    trips = by_matrix["users"][0]["trips"]
    high = trips.assign(scenario="high", trips=1.4 * trips.trips)
    by_matrix["users"][0]["trips"] = pd.concat([trips.assign(scenario="low"), high])
    assert_same_equilibrium(solved(by_matrix), solved(by_factor))
