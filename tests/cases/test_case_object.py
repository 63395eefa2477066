"""`Case`, `load_case` and overrides."""

import pickle
import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from case_files import FORMAT_1, assert_same, copy_of_format_1, market, sites, trips

import pynmopec
from pynmopec import Case, InputError, load_case


def test_dataframes_give_the_same_case_as_files():
    def with_frames(value):
        if isinstance(value, dict):
            return {key: with_frames(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(with_frames, value))
        if str(value).endswith(".csv"):
            options = {"keep_default_na": False, "na_values": [""], "dtype": {"scenario": str}}
            return pd.read_csv(FORMAT_1 / value, **options)
        return value

    keys = tomllib.loads((FORMAT_1 / "case.toml").read_text())
    assert_same(Case(**with_frames(keys)), load_case(FORMAT_1))


def test_short_forms():
    demand = trips((1, 4, 10.0))
    full = market(users=[{"name": "users", "trips": demand}])
    for users in (
        demand,
        [demand],
        {"trips": demand},
        {"users": demand},
        {"users": {"trips": demand}},
    ):
        assert_same(market(users=users), full)
    assert_same(market(sites=sites(("near", 2), ("far", 3)).set_index("site")), full)


def test_ids_come_back_as_given():
    assert market(sites=sites(("3", 2), ("1", "3"))).sites.site.tolist() == ["3", "1"]
    assert market(sites=sites((3, 2), (1, 3.0))).sites.site.tolist() == [3, 1]


def test_a_case_is_immutable():
    demand = trips((1, 4, 10.0))
    case = market(users=demand)
    demand.loc[0, "trips"] = 99
    for table in (case.links, case.nodes, case.sites, case.scenarios, case.offers, case.trips):
        table.iloc[0, -1] = table.iloc[0, -1] == 0 if table.iloc[:, -1].dtype == bool else 77
    case.settings["utility"]["price"] = 5
    with pytest.raises(AttributeError):
        case.name = "other"
    assert_same(case, market())
    assert_same(case.with_overrides({"files.decimal": "."}), market())
    assert_same(pickle.loads(pickle.dumps(case)), market())


def test_overrides_read_no_file_again(tmp_path):
    folder = copy_of_format_1(tmp_path)
    base = load_case(folder / "case.toml")
    assert len(base.files) == 12
    shutil.rmtree(folder)
    changes = {
        "users.cars.scale": 1,
        "investors.1.capital_quadratic": 2,
        "users.vans.opt_out": None,
    }
    case = base.with_overrides(changes).with_overrides(
        {"sites.service_time": 8, "users.service": 3}
    )
    assert case.trips.trips[0] == base.trips.trips[0] / 2
    assert case.offers.capital_quadratic.tolist() == [0.02, 0.02, 2]
    assert case.sites.service_time.tolist() == [3, 8]
    assert [(keys["service"], keys["opt_out"]) for keys in case.settings["users"]] == [
        (3, None)
    ] * 2
    assert list(case.overrides) == [*changes, "sites.service_time", "users.service"]
    assert base.overrides == {}
    assert_same(market().with_overrides({"background.scale": None}), market())


def test_an_override_that_a_table_hides_is_mentioned():
    case = load_case(FORMAT_1, overrides={"scenarios.demand": 2})
    assert "has no effect" in case.warnings[0]
    assert (
        load_case("sioux-falls", overrides={"scenarios.background": 2}).scenarios.background[0] == 2
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"utility.prize": 1}, "did you mean 'utility.price'"),
        ({"price": 1}, "did you mean 'utility.price'"),
        ({"scenarios.table": None}, "unknown scenario '007'; the case has 'base'"),
        ({"users.car.scale": 1}, "did you mean 'cars'"),
        ({"utility.price": -1}, "row 13, utility.price: -1 must not be negative"),
        ({"utility.price": None}, "utility.price: is missing"),
        ({"utility.time": 0}, "must be above zero"),
        ({"utility.time": float("nan")}, "must be a finite number"),
        ({"utility.time": True}, "must be a finite number"),
        ({"investors.grocer.capital_quadratic": -1}, "concave"),
        ({"sites.table": "site.csv"}, "did you mean 'sites.csv'"),
        ({"sites": None}, "users need a table of sites"),
        ({"sites.existing_capacity": 5, "sites.max_capacity": 4}, "below existing_capacity"),
        ({"users.name": "same"}, "duplicate name"),
        ({"scenarios.count": 3}, "give one or the other"),
        ({"format": 2}, "the case has format 2"),
        ({"users": None, "background": None}, "has no trips"),
    ],
)
def test_bad_keys(overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_case(FORMAT_1, overrides=overrides)


def test_a_scenario_that_cannot_happen_has_no_price():
    with pytest.raises(InputError, match=r"row 2.*prices are not defined"):
        market(scenarios=pd.DataFrame({"scenario": ["a", "b"], "probability": [1, 0]}))


@pytest.mark.parametrize(
    ("distribution", "mean"),
    [
        ({"uniform": [1.0, 1.2]}, 1.1),
        ({"normal": [1.0, 0.1]}, 1.0),
        ({"normal": [0.0, 0.1]}, 0.1 * np.sqrt(2 / np.pi)),
        ({"lognormal": [0.0, 0.2]}, np.exp(0.02)),
        ({"triangular": [0.5, 0.6, 1.0]}, 0.7),
    ],
)
def test_sampled_scenarios(distribution, mean):
    case = market(scenarios={"count": 4000, "seed": 3, "demand": distribution})
    demand = case.scenarios.demand
    assert demand.mean() == pytest.approx(mean, abs=0.01)
    assert demand.min() >= 0
    fewer = case.with_overrides({"scenarios.count": 5, "scenarios.background.uniform": [0, 1]})
    assert fewer.scenarios.demand.tolist() == demand[:5].tolist()
    assert case.with_overrides({"scenarios.seed": 4}).scenarios.demand[0] != demand[0]


def test_every_example_is_free_of_problems():
    names = pynmopec.examples().name.tolist()
    assert {"sioux-falls", "paper-stochastic", "every-option", "linear-costs"} < set(names)
    assert all(pynmopec.check(name).empty for name in names)
    with pytest.raises(InputError, match="did you mean 'sioux-falls'"):
        load_case("siouxfalls")


def test_examples_are_the_reference_cases(test_data):
    for name in set(pynmopec.examples().name) - {"sioux-falls"}:
        assert_same(load_case(name), load_case(test_data / "cases" / name))


def test_a_case_is_rebuilt_from_its_own_tables():
    case = market(
        users={"vans": trips((1, 4, 10.0)), "cars": trips((1, 4, 5.0), (2, None, 1.0))},
        investors={"b": {"capital_linear": 1}, 7: {"table": pd.DataFrame({"site": ["far"]})}},
    )
    rebuilt = market(users=case.trips, investors=case.offers)
    pd.testing.assert_frame_equal(rebuilt.trips, case.trips)
    pd.testing.assert_frame_equal(rebuilt.offers, case.offers)
    with pytest.raises(InputError, match="row 3, column investor"):
        market(investors=case.offers.assign(investor=["a", "a", None]))


@pytest.mark.parametrize("header", ["name", "Investor"])
def test_investors_as_a_row_each(header):
    rows = pd.DataFrame({header: ["a", "b"], "capital_linear": 2, "capital_quadratic": [1, None]})
    full = {"a": {"capital_linear": 2, "capital_quadratic": 1}, "b": {"capital_linear": 2}}
    for investors in (rows, rows.set_index(header)):
        assert_same(market(investors=investors), market(investors=full))


def test_capital_costs_in_the_sites_table_are_pointed_home():
    [warning] = market(sites=sites(("near", 2, 5), more=["capital_linear"])).warnings
    assert "only in an investor's `table`" in warning


def test_a_factor_on_trips_that_the_case_lacks():
    def varied(factor):
        return pd.DataFrame({"scenario": ["low", "high"], factor: [1, 2]})

    roads = {"links": market().links, "background": trips((1, 4, 10.0))}
    assert "`demand` has no effect" in Case(**roads, scenarios=varied("demand")).warnings[0]
    assert "`background` has no effect" in market(scenarios=varied("background")).warnings[0]
    assert not Case(**roads, scenarios=varied("background")).warnings
    assert not market(scenarios=varied("demand")).warnings


def test_an_eligible_table_that_fits_no_trip():
    def case(*pair):
        eligible = pd.DataFrame([(*pair, "far")], columns=["origin", "destination", "site"])
        return market(users={"trips": trips((1, 4, 10.0)), "eligible": eligible})

    assert not case(1, 4).warnings
    for pair in ((4, 1), (1, None)):
        assert "none of its pairs has trips" in case(*pair).warnings[0]
