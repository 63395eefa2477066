"""`evaluate`, and each side of the market at given prices."""

import json

import numpy as np
import pandas as pd
import pytest
from support.checks import assert_close, assert_same_equilibrium, files_in
from support.specs import diamond, random_spec, table, write_case

import pynmopec
from pynmopec import Case, InputError, load_case

CASES = {
    "stochastic": lambda: load_case("paper-stochastic"),
    "one scenario": lambda: load_case("paper-base"),
    "two investors": lambda: load_case("paper-two-investors"),
    "linear costs": lambda: load_case("linear-costs"),
    "every option": lambda: load_case("every-option"),
    "price 0": lambda: load_case("paper-stochastic", overrides={"utility.price": 0}),
    "random": lambda: Case(**random_spec(1)),
    "random, captive": lambda: Case(**random_spec(6)).with_overrides({"users.opt_out": None}),
}


@pytest.fixture(scope="module", params=CASES)
def solved(request):
    case = CASES[request.param]()
    return case, pynmopec.solve(case, tolerance=1e-8)


def two_days(**changes):
    days = table("scenario probability demand", ("calm", 0.75, 1.0), ("busy", 0.25, 1.5))
    return Case(**diamond(), scenarios=days).with_overrides(changes)


def test_an_equilibriums_own_plan_gives_it_back(solved, tmp_path):
    case, result = solved
    study = pynmopec.evaluate(case, result.save(tmp_path) / "investment.csv")
    assert study.serves_all
    assert_same_equilibrium(study.result, result)
    revenue = (result.prices * result.supply).max()
    assert study.investment.profit.tolist() == pytest.approx(
        result.investment.profit.tolist(), abs=1e-5 * revenue
    )


def test_both_sides_give_back_the_equilibrium_at_its_prices(solved):
    case, result = solved
    users = pynmopec.user_equilibrium(case, result.prices)
    assert_close(users.market.demand, result.market.supply)
    assert_close(users.links.flow, result.links.flow, 1e-4)
    investors = pynmopec.best_response(case, result)
    assert_close(investors.investment.capacity, result.investment.capacity)
    assert_close(investors.market.supply, result.market.supply)


def test_either_engine_evaluates_a_tight_plan_and_answers_prices(engine):
    case = two_days()
    result = pynmopec.solve(case, engine=engine)
    assert_same_equilibrium(pynmopec.evaluate(case, result, engine=engine).result, result, 1e-4)
    users = pynmopec.user_equilibrium(case, result, engine=engine)
    assert_close(users.market.demand, result.market.supply, 1e-4)
    assert set(users.solves.engine) == {engine}


def test_each_investor_pays_for_what_it_builds():
    investors = [{"name": "a", "capital_linear": 20}, {"name": "b", "capital_quadratic": 0.5}]
    plan = table("site investor capacity", ("N", "a", 150), ("N", "b", 50), ("S", "b", 200))
    study = pynmopec.evaluate(two_days(investors=investors), plan)
    result = study.result
    assert_close(result.prices, 10 + 0.1 * result.supply)  # capacity is spare, so it earns no rent
    north, south = result.probability @ (0.05 * result.supply**2)
    profits = {"a": 0.75 * north - 3000, "b": 0.25 * north + south - 0.5 * (50**2 + 200**2)}
    assert result.investor_profits == pytest.approx(profits)


def test_a_scenario_that_cannot_be_served_leaves_the_others_solved():
    study = pynmopec.evaluate(two_days(), {"N": 100, "S": 90})
    assert study.unserved.shortfall.tolist() == pytest.approx([0, 50])
    assert not study.serves_all
    assert set(study.market.scenario) == {"calm"}
    assert study.market.supply.sum() == pytest.approx(160)
    assert any("'busy' by 50" in warning for warning in study.warnings)
    assert any("75.0%" in warning for warning in study.warnings)


def test_users_who_may_opt_out_are_counted():
    study = pynmopec.evaluate(two_days(**{"users.opt_out": -5}), {"N": 50})
    assert study.serves_all
    sold = study.result.supply
    assert_close(sold, [[50, 0], [50, 0]])
    assert_close(study.unserved.opt_out_service, [110, 190])


def test_trips_whose_only_site_is_left_unbuilt_are_short():
    only = table("origin destination site", ("east", "west", "S"))
    study = pynmopec.evaluate(two_days(**{"users.eligible": only}), {"N": 120})
    assert study.unserved.shortfall.tolist() == pytest.approx([60, 90 + 30])
    assert study.result is None
    assert study.market.empty


def test_without_a_price_coefficient_spare_capacity_elsewhere_does_not_help():
    case = two_days(**{"utility.price": 0})
    demand = pynmopec.user_equilibrium(case, 0).market.query("site == 'N'").demand.to_numpy()
    study = pynmopec.evaluate(case, {"N": demand.mean(), "S": 1000})
    assert_close(study.unserved.shortfall, [0, demand[1] - demand.mean()])


@pytest.mark.parametrize(("missing", "served"), [(1e-8, True), (1e-4, False)])
def test_a_plan_may_be_short_only_within_the_tolerance(missing, served):
    result = pynmopec.solve(two_days(), tolerance=1e-9)
    assert pynmopec.evaluate(two_days(), result.capacity * (1 - missing)).serves_all == served


def test_a_table_of_sites_means_totals_shared_at_the_least_cost(every_option):
    study = pynmopec.evaluate("every-option", every_option.sites[["site", "capacity"]])
    assert_close(study.investment.capacity, every_option.investment.capacity)
    assert any("existing capacity included" in warning for warning in study.warnings)


def test_a_plan_as_a_spreadsheet_saves_it(tmp_path):
    (tmp_path / "plan.csv").write_text("\ufeffSite;Capacity\r\nS;120,5\r\nN;130\r\n", "utf-8")
    assert pynmopec.evaluate(two_days(), tmp_path / "plan.csv").result.capacity[1] == 120.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,capacity\nmal,10", "row 2, column site: unknown site 'mal'; did you mean 'mall'"),
        ("site,capacity\nmall,-1", "row 2, column capacity: -1 must not be negative"),
        ("site,capacity\nmall,1\nmall,2", "row 3.*duplicate"),
        ("site,capacity\nmall,151", "above its max_capacity of 150"),
        ("site,capacity\ndepot,20", "below the existing 120"),
        ("site,investor,capacity\ncampus,forecourt,5", "'forecourt' cannot build at site 'campus'"),
        ("site,investor,capacity\nmall,nobody,5", "unknown investor"),
        ("site,investor,capacity\nmall,forecourt,5\nring,,5", "row 3, column investor: is empty"),
        ("site,size\nmall,5", "no column 'capacity'"),
    ],
)
def test_a_bad_plan_is_explained(tmp_path, text, message):
    (tmp_path / "plan.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        pynmopec.evaluate("every-option", tmp_path / "plan.csv")


@pytest.mark.parametrize(
    ("prices", "message"),
    [({"N": 5}, "no price for site 'S'"), ([1, 2, 3], "shape"), ([1, np.nan], "needs a value")],
)
def test_bad_prices_are_explained(prices, message):
    with pytest.raises(InputError, match=message):
        pynmopec.user_equilibrium(two_days(), prices)


def test_the_best_response_equates_rent_and_marginal_cost():
    """Only the busy day pays rent: 0.25 * (150 - 10 - 0.1 c) = 20 + 0.2 c."""
    study = pynmopec.best_response(two_days(), [[15, 5], [150, 60]])
    assert study.sites.capacity.tolist() == pytest.approx([15 / 0.225, 0])
    assert study.market.supply.tolist() == pytest.approx([50, 0, 15 / 0.225, 0])


def test_with_linear_costs_the_best_response_is_nothing_anything_or_unbounded():
    case = Case(**diamond()).with_overrides(
        {"sites.operating_quadratic": 0, "investors.capital_quadratic": 0}
    )
    study = pynmopec.best_response(case, {"N": 29, "S": 31})
    assert study.investment.capacity.tolist() == [0, np.inf]
    assert study.investment.profit.tolist() == [0, np.inf]
    assert "unbounded" in study.warnings[0]
    capped = pynmopec.best_response(case.with_overrides({"sites.max_capacity": 70}), [29, 31])
    assert capped.investment.profit.tolist() == pytest.approx([0, 70])
    even = pynmopec.best_response(case, 30).sites
    assert even.capacity.sum() == pytest.approx(160)
    assert (even.least_capacity.tolist(), even.most_capacity.tolist()) == ([0, 0], [np.inf] * 2)


def test_the_command_writes_all_it_can_and_exits_3_on_a_shortfall(cli, tmp_path):
    days = table("scenario demand", ("calm", 1.0), ("busy", 1.5))
    case = write_case(tmp_path / "case", diamond() | {"scenarios": {"table": days}})
    plan, out = tmp_path / "plan.csv", tmp_path / "out"
    plan.write_text("site,capacity\nN,100\nS,90\n")
    outcome = cli("evaluate", case, plan, "--out", out, "--json", exit_code=3)
    assert "'busy'" in outcome.stderr
    assert json.loads(outcome.stdout)["serves_all"] is False
    assert pd.read_csv(out / "evaluation-unserved.csv").shortfall.tolist() == [0, 50]
    cli("report", case, out)
    assert "The plan builds 190 units" in (out / "report.html").read_text("utf-8")

    before = files_in(out)
    assert "overwrite" in cli("evaluate", case, out, "--out", out, exit_code=2).stderr
    plan.write_text("site,capacity\nN,1\n")
    assert "would pass for" in cli("evaluate", case, plan, "--out", out, exit_code=2).stderr
    assert files_in(out) == before


def test_a_stranded_pair_spoils_only_the_scenarios_in_which_it_travels():
    rows = [
        ("west", "east", 100, "calm"),
        ("west", "east", 100, "busy"),
        ("east", "west", 9, "busy"),
    ]
    changes = {
        "users.trips": table("origin destination trips scenario", *rows),
        "users.eligible": table("origin destination site", ("east", "west", "S")),
    }
    study = pynmopec.evaluate(two_days(**changes), {"N": 200}, choices=True)
    assert study.unserved.shortfall.tolist() == pytest.approx([0, 13.5])
    assert study.result.choices.trips.tolist() == pytest.approx([100])
