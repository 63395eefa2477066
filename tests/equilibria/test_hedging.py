"""Progressive hedging gives what the joint method gives."""

import numpy as np
import pytest
from support.checks import assert_close, assert_same_equilibrium
from support.specs import diamond, random_spec, table, write_case

import pynmopec


def hedged_and_joint(case, engine="native", tolerance=1e-8):
    hedged = pynmopec.solve(case, engine=engine, method="hedging", tolerance=tolerance)
    assert hedged.summary["method"] == "hedging"
    return hedged, pynmopec.solve(case, engine="native", tolerance=1e-10)


def uncertain_diamond(folder, *demands):
    scenarios = table("scenario demand", *((f"s{i}", d) for i, d in enumerate(demands)))
    return write_case(folder / "case", diamond() | {"scenarios": {"table": scenarios}})


@pytest.mark.parametrize("name", ["paper-stochastic", "linear-costs", "every-option"])
def test_bundled_cases(name):
    hedged, joint = hedged_and_joint(name)
    assert_same_equilibrium(hedged, joint)
    assert_close(hedged.investment.capacity, joint.investment.capacity)


@pytest.mark.parametrize("seed", range(4))
def test_random_cases_with_every_option(seed, tmp_path):
    assert_same_equilibrium(*hedged_and_joint(write_case(tmp_path / "case", random_spec(seed))))


def test_on_either_engine(engine, tmp_path):
    case = uncertain_diamond(tmp_path, 0.8, 1.0, 1.3)
    assert_same_equilibrium(*hedged_and_joint(case, engine, 1e-6), 1e-4)


def test_prices_that_are_not_unique_follow_the_same_rule(tmp_path):
    scenarios = table(
        "scenario probability demand link_capacity",
        ("dry", 0.6, 1.2, 1.0),
        ("wet", 0.1, 1.2, 0.7),
        ("calm", 0.3, 0.9, 1.0),
    )
    case = write_case(tmp_path / "case", diamond() | {"scenarios": {"table": scenarios}})
    hedged, joint = hedged_and_joint(case, tolerance=1e-6)
    assert_close(hedged.prices, joint.prices, 1e-4)
    assert any("not unique" in warning for warning in hedged.warnings)


@pytest.mark.parametrize(
    ("name", "overrides"), [("paper-base", {}), ("linear-costs", {"utility.price": 0})]
)
def test_cases_with_nothing_to_agree_on(name, overrides):
    assert_same_equilibrium(*hedged_and_joint(pynmopec.load_case(name, overrides=overrides)))


def test_the_penalty_tunes_itself_to_a_rare_peak(tmp_path):
    scenarios = table(
        "scenario probability demand",
        ("usual", 0.9, 1.0),
        ("near", 0.099, 1.19),
        ("rare", 0.001, 1.2),
    )
    case = write_case(tmp_path / "case", diamond() | {"scenarios": {"table": scenarios}})
    steps = []
    hedged = pynmopec.solve(case, method="hedging", tolerance=1e-8, progress=steps.append)
    assert_same_equilibrium(hedged, pynmopec.solve(case, tolerance=1e-10))
    assert 1 < np.max([step.iteration for step in steps if step.stage == "hedging"]) < 300
