"""The paper's experiments. Reference figures are the paper's own, or a separate Ipopt model's."""

import json

import numpy as np
import pandas as pd
import pytest
from support.checks import assert_close, assert_same_equilibrium

import pynmopec

OBJECTIVES = {  # provider_profit, user_utility, consumer_surplus
    "deterministic": (313_021.91, -3_587_971.19, -3_569_745.51),
    "stochastic": (337_674.61, -3_680_251.32, -3_661_981.11),
    "wait_and_see": (314_280.59, -3_596_752.12, -3_578_391.49),
}
CAPACITIES = [  # at price coefficients of 0, 0.06 and 0.6
    (475.43, 308.80, 523.87, 429.33, 762.58),
    (482.56, 387.69, 508.98, 458.99, 661.78),
    (494.82, 470.24, 500.82, 495.22, 538.90),
]


@pytest.fixture(scope="module")
def information():
    return pynmopec.value("paper-stochastic", tolerance=1e-9)


def test_vss_and_evpi_are_the_papers(information):
    table = information.objectives.set_index("objective")
    assert round(table.vss.provider_profit, 1) == 24_652.7
    assert round(table.evpi.provider_profit, 1) == -23_394.0
    assert round(table.evpi.user_utility, 1) == 83_499.2
    for name, figures in OBJECTIVES.items():
        assert table[name].iloc[:3].tolist() == pytest.approx(figures, abs=0.02)


def test_stochastic_capacity_exceeds_the_wait_and_see_mean(information):
    alone = information.market.query("information == 'wait_and_see'")
    mean = (alone.capacity * alone.probability).groupby(alone.site, sort=False).sum()
    assert (information.stochastic.capacity > mean + 10).all()
    assert_close(mean, information.deterministic.capacity, 0.01)


def test_the_mean_value_plan_fails_each_scenario_above_the_mean(information):
    scenarios = pynmopec.load_case("paper-stochastic").scenarios
    excess = 2500 * (scenarios.demand - scenarios.probability @ scenarios.demand)
    assert_close(information.unserved.shortfall, excess.clip(lower=0))
    assert information.objectives.textbook_vss.isna().all()
    assert any("textbook VSS is undefined" in w and "'s18'" in w for w in information.warnings)


def test_price_sensitivity_evens_out_capacity_and_raises_travel_time(engine):
    table = pynmopec.sweep("paper-base", "utility.price", [0, 0.06, 0.6], engine=engine).table
    capacity = table.capacity.to_numpy().reshape(3, 5)
    times = table.drop_duplicates("point").total_travel_time
    assert_close(capacity, CAPACITIES, 2e-5)
    assert_close(times, [107_186.1, 107_954.7, 110_961.0], 2e-6)
    assert (np.diff(capacity.std(axis=1)) < 0).all()
    assert (np.diff(times) > 0).all()


def test_the_adjustment_leads_from_the_plan_to_the_base_case(engine):
    study, base = pynmopec.congestion("paper-base", engine=engine), pynmopec.solve("paper-base")
    assert_close(study.ignoring.capacity, [447.25, 463.50, 499.49, 463.66, 626.11], 2e-5)
    assert_same_equilibrium(study.equilibrium, base)
    path = study.path.capacity.to_numpy().reshape(-1, 5)
    distance = np.linalg.norm(path - base.capacity, axis=1)
    assert (np.diff(distance[:5]) < 0).all()
    assert distance[1] > 0.3 * distance[0], "it is a path, not a jump"
    links = study.links
    capacity = pynmopec.load_case("paper-base").links.capacity
    assert_close(links.flow_to_capacity_ignoring, links.flow_ignoring / capacity)
    assert links.flow_to_capacity_ignoring.max() > links.flow_to_capacity.max()


def test_two_investors_build_what_their_combined_cost_curve_does():
    """At a marginal cost m they build (m - 170) / 0.2 + (m - 17) / 2 in all."""
    costs = {"investors.capital_linear": 858.5 / 5.5, "investors.capital_quadratic": 1 / 11}
    combined = pynmopec.solve(pynmopec.load_case("paper-stochastic", overrides=costs))
    assert_same_equilibrium(pynmopec.solve("paper-two-investors"), combined)


def test_reproduce_writes_figures_tables_and_a_page(cli, tmp_path):
    printed = cli("reproduce", "--out", tmp_path).stdout
    assert "FAILS" not in printed
    page = (tmp_path / "index.html").read_text("utf-8")
    for paper, ours in [
        ("24,652.7",) * 2,
        ("\N{MINUS SIGN}23,394.0",) * 2,
        ("84,225.6", "83,499.2"),
    ]:
        assert f"<td>{paper}</td><td>{ours}</td>" in page
    assert page.count("<svg") == len(list(tmp_path.glob("*.png"))) == 6
    findings = pd.read_csv(tmp_path / "paper-findings.csv")
    assert len(findings) == 10
    assert findings.holds.all()
    assert_close(pd.read_csv(tmp_path / "paper-variants.csv").iloc[:3, 1:6], CAPACITIES, 2e-5)
    assert json.loads((tmp_path / "paper.json").read_text())["converged"]


def test_reproduce_computes_its_figures_and_can_refute_the_paper():
    study = pynmopec.reproduce(overrides={"users.opt_out": -45})
    assert (study.comparison.difference[:3].abs() > 1000).all()
    assert not study.findings.holds.all()
    assert "not the paper's inputs" in study.warnings[0]
