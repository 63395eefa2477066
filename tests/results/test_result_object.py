import dataclasses
import pickle

import numpy as np
import pytest
from support.checks import assert_close, assert_same_equilibrium
from support.specs import diamond, extend, table, write_case

import pynmopec

CONTRACT = {
    "investment": "site investor capacity profit",
    "market": "scenario site capacity supply price rent",
    "links": "scenario link from_node to_node flow time flow_to_capacity",
    "choices": "scenario users origin destination site trips time",
}


@pytest.mark.parametrize("name", CONTRACT)
def test_tables_have_their_columns(name, every_option):
    assert list(getattr(every_option, name)) == CONTRACT[name].split()


def test_arrays_and_tables_agree(every_option):
    result, market = every_option, every_option.market
    assert result.prices.shape == result.supply.shape == (4, 6)
    assert list(market.price) == list(result.prices.flat)
    assert list(market.capacity) == list(result.capacity) * 4
    assert list(result.links.flow) == list(result.flows.flat)
    assert list(market.site[:2]) == ["mall", "depot"]


def test_a_result_is_immutable(every_option):
    with pytest.raises(dataclasses.FrozenInstanceError):
        every_option.converged = False
    for name in ("capacity", "supply", "prices", "flows", "times", "probability"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(every_option, name)[0] = 0
    market = every_option.market
    market.loc[0, "price"] = -1
    every_option.versions.clear()
    assert every_option.market.price[0] > 0
    assert every_option.versions["pynmopec"] == pynmopec.__version__


def test_a_result_survives_pickling(every_option):
    copy = pickle.loads(pickle.dumps(every_option))
    assert copy.summary == every_option.summary
    assert copy.choices.equals(every_option.choices)
    assert not copy.prices.flags.writeable


def test_profit_is_shared_in_proportion_to_capacity(tmp_path):
    spec = diamond()
    spec["sites"]["table"] = table("site node existing_capacity", ("W", "west", 40))
    spec["investors"].append({"name": "rival", "capital_linear": 20, "capital_quadratic": 0.2})
    result = pynmopec.solve(write_case(tmp_path / "case", spec), tolerance=1e-9)
    assert_close(result.investment.capacity, [80, 40])
    assert_close(result.market[["price", "rent"]], [[26 + 36, 36]])
    per_unit = 62 - 10 - 0.05 * 160
    profits = {"market": 80 * (per_unit - 28), "rival": 40 * (per_unit - 28)}
    assert result.investor_profits == pytest.approx(profits)
    assert result.summary["sites"]["W"]["existing_capacity_profit"] == pytest.approx(40 * per_unit)
    total = sum(profits.values()) + 40 * per_unit
    assert result.objectives["provider_profit"] == pytest.approx(total)
    assert_close(result.sites.drop(columns="site"), [[160, 62, 62, 62, 1, total]])


def test_choices_add_up_to_supply_and_travel_time(tmp_path):
    spec = diamond()
    spec["users"][0] |= {"service": 2, "opt_out": -3.0}
    spec["users"][0]["trips"] = extend(spec["users"][0]["trips"], ("west", None, 30.0))
    spec["sites"]["service_time"] = 1.5
    result = pynmopec.solve(write_case(tmp_path / "case", spec), tolerance=1e-9, choices=True)
    choices = result.choices
    served = choices[choices.site.notna()]
    assert choices.trips.sum() == pytest.approx(190)
    assert choices[choices.destination.isna()].trips.sum() == pytest.approx(30)
    assert_close(2 * served.groupby("site").trips.sum()[["N", "S"]], result.supply[0])
    assert result.scenarios.unserved[0] == pytest.approx(2 * (190 - served.trips.sum()))
    on_the_road = choices.trips @ choices.time - 1.5 * served.trips.sum()
    assert on_the_road == pytest.approx((result.flows * result.times).sum())


def test_choices_come_only_on_request():
    assert pynmopec.solve("paper-base").choices is None


def test_a_traffic_assignment_has_an_empty_market(tmp_path):
    spec = diamond()
    roads = {"network": spec["network"], "background": {"trips": spec["users"][0]["trips"]}}
    case = write_case(tmp_path / "case", roads)
    result = pynmopec.load_result(pynmopec.solve(case, choices=True).save(tmp_path / "out"))
    assert result.prices.shape == (1, 0)
    assert len(result.market) == len(result.investment) == len(result.choices) == 0
    assert result.flows[0, [0, 4]].sum() == pytest.approx(100)
    assert pynmopec.verify(case, result).worst <= 1e-6


def test_a_solve_that_stops_early_raises_with_its_result():
    with pytest.raises(pynmopec.NotConvergedError, match="time limit") as caught:
        pynmopec.solve("paper-stochastic", tolerance=1e-12, time_limit=1e-9)
    result = caught.value.result
    assert not result.converged
    assert result.certificate.worst > 1e-12
    assert "time limit" in result.warnings[-1]
    assert pickle.loads(pickle.dumps(caught.value)).result.certificate == result.certificate


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("earlier", ["paper-stochastic", "paper-base", "every-option"])
def test_any_start_leads_to_the_same_equilibrium(earlier, saved, tmp_path):
    start = pynmopec.solve(earlier)
    start = start.save(tmp_path) if saved else start
    warm = pynmopec.solve("paper-stochastic", tolerance=1e-8, start=start)
    assert_same_equilibrium(warm, pynmopec.solve("paper-stochastic", tolerance=1e-8))


@pytest.mark.parametrize(
    "option",
    [
        {"engine": "gurobi"},
        {"method": "admm"},
        {"tolerance": 0},
        {"tolerance": np.nan},
        {"tolerance": "1e-6"},
        {"time_limit": -1},
        {"threads": 1.5},
        {"workers": 0},
        {"engine_options": "tol=1"},
        {"progress": True},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(pynmopec.InputError, match=next(iter(option)).replace("_", " ")):
        pynmopec.solve("paper-base", **option)
