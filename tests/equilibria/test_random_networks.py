"""Seeded small cases that use every option: against Ipopt, and against themselves in disguise."""

import numpy as np
import pytest
from support.checks import assert_close, assert_same_equilibrium
from support.ipopt_model import solve_with_ipopt
from support.specs import map_tables, random_spec, write_case

import pynmopec

ID_COLUMNS = "node from_node to_node origin destination link site scenario"


@pytest.fixture
def solve(engine, tmp_path):
    def solve_spec(spec, name="case"):
        return pynmopec.solve(write_case(tmp_path / name, spec), engine=engine, tolerance=1e-8)

    return solve_spec


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_a_separate_ipopt_model(seed, solve):
    spec = random_spec(seed)
    result, reference = solve(spec), solve_with_ipopt(spec)
    assert_same_equilibrium(result, reference)
    built = result.investment.set_index(["site", "investor"]).capacity
    assert_close(built[list(reference.built)], list(reference.built.values()))
    assert result.objectives.provider_profit == pytest.approx(reference.provider_profit, rel=1e-5)


@pytest.mark.parametrize("seed", range(20, 24))
def test_relabelling_changes_nothing(seed, solve):
    def relabel(frame):
        for column in frame.columns.intersection(ID_COLUMNS.split()):
            frame[column] = frame[column].map(lambda id: f"{id[::-1]} é", na_action="ignore")
        return frame

    spec = random_spec(seed)
    renamed = solve(map_tables(spec, relabel), "renamed")
    assert_same_equilibrium(renamed, solve(spec), 1e-6)
    assert list(renamed.sites.site) == ["0k é", "1k é", "2k é", "3k é"]


@pytest.mark.parametrize("seed", range(30, 34))
def test_reordering_changes_nothing(seed, solve):
    spec = random_spec(seed)
    shuffled = map_tables(spec, lambda frame: frame.sample(frac=1, random_state=seed).iloc[:, ::-1])
    shuffled["users"].reverse()
    shuffled["investors"].reverse()
    plain, reordered = solve(spec), solve(shuffled, "shuffled")
    for name in ("market", "links", "investment"):
        keys = list(getattr(plain, name).columns[:2])
        expected, found = (getattr(r, name).sort_values(keys) for r in (plain, reordered))
        for column in expected.select_dtypes(float):
            assert_close(found[column], expected[column])
    assert reordered.summary["fingerprint"] == plain.summary["fingerprint"]


def in_other_units(spec, time, money, trips):
    """Each argument is the number of new units in an old one."""
    factors = {"preload": trips, "capacity": trips, "trips": trips}
    factors |= {"existing_capacity": trips, "max_capacity": trips}
    factors |= dict.fromkeys(["free_flow_time", "service_time", "max_detour"], time)
    factors |= {"toll_weight": time, "length_weight": time, "time": 1 / time, "price": 1 / money}
    factors |= dict.fromkeys(["operating_linear", "capital_linear"], money)
    factors |= dict.fromkeys(["operating_quadratic", "capital_quadratic"], money / trips)

    def convert(values):
        for key in factors.keys() & set(values):
            if np.ndim(values[key]) < 2:
                values[key] = values[key] * factors[key]
        return values

    scaled = map_tables(spec, convert)
    scaled["scenarios"]["table"] = spec["scenarios"]["table"]  # factors have no unit
    for section in (scaled["network"], scaled["utility"], *scaled["users"], *scaled["investors"]):
        convert(section)
    return scaled


@pytest.mark.parametrize(
    ("seed", "time", "money", "trips"),
    [(40, 60, 1, 1), (41, 1, 1e4, 1), (42, 1, 1, 1e3), (43, 1 / 60, 1e-3, 1e-3), (44, 60, 100, 50)],
)
def test_rescaling_units_changes_nothing(seed, time, money, trips, solve):
    spec = random_spec(seed)
    plain, scaled = solve(spec), solve(in_other_units(spec, time, money, trips), "scaled")
    assert_close(scaled.flows, trips * plain.flows)
    assert_close(scaled.times, time * plain.times)
    assert_close(scaled.capacity, trips * plain.capacity)
    assert_close(scaled.prices, money * plain.prices)
    for name, value in plain.objectives.items():
        assert scaled.objectives[name] == pytest.approx(money * trips * value, rel=1e-5)


def test_the_same_input_gives_the_same_answer(solve):
    first, second = solve(random_spec(50), "first"), solve(random_spec(50), "second")
    assert_same_equilibrium(second, first, tolerance=0)
