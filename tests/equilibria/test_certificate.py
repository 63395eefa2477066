"""The certificate accepts an equilibrium that no engine found, and rejects anything near it."""

from dataclasses import replace

import numpy as np
import pytest
from support.checks import assert_close
from support.ipopt_model import solve_with_ipopt
from support.specs import diamond, random_spec, table, write_case

import pynmopec
from pynmopec.certificate import audit_traffic, certify, logit, roads, traffic
from pynmopec.problem import Solution
from pynmopec.problem.build import build_problem


def problem_of(spec, folder):
    return build_problem(pynmopec.load_case(write_case(folder / "case", spec)))


@pytest.fixture(scope="module", params=[0, 1, 2])
def equilibrium(request, tmp_path_factory):
    spec = random_spec(request.param)
    problem, labels = problem_of(spec, tmp_path_factory.mktemp("equilibrium"))
    found, market = solve_with_ipopt(spec), problem.market
    offers = zip(market.offer_site, market.offer_investor, strict=True)
    built = np.array([found.built[labels.sites[k], labels.investors[i]] for k, i in offers])
    return problem, Solution(found.flows, found.prices, found.supply, built)


def changed(solution, name, change):
    """The solution with the largest element of one array changed."""
    values = getattr(solution, name).copy()
    values.flat[values.argmax()] = change(values.max())
    return replace(solution, **{name: values})


def test_accepts_an_equilibrium(equilibrium):
    certificate = certify(*equilibrium).certificate
    assert list(certificate) == ["routing", "conservation", "clearing", "operation", "investment"]
    assert certificate.worst == max(certificate.values()) < 1e-8
    assert certificate["clearing"] == certificate.clearing


@pytest.mark.parametrize("factor", [0.999, 1.001])
@pytest.mark.parametrize(
    ("name", "residual"),
    [
        ("flows", "conservation"),
        ("flows", "routing"),
        ("prices", "clearing"),
        ("supply", "clearing"),
    ],
)
def test_rejects_a_perturbed_value(equilibrium, name, residual, factor):
    problem, solution = equilibrium
    perturbed = changed(solution, name, lambda value: factor * value)
    assert certify(problem, perturbed).certificate[residual] > 1e-6


@pytest.mark.parametrize("factor", [0.999, 1.001])
def test_rejects_a_perturbed_capacity(equilibrium, factor):
    problem, solution = equilibrium
    certificate = certify(problem, changed(solution, "built", lambda c: factor * c)).certificate
    assert max(certificate.operation, certificate.investment) > 1e-5


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -1.0, 1e300])
@pytest.mark.parametrize("name", ["flows", "prices", "supply", "built"])
@pytest.mark.filterwarnings("error")
def test_rejects_nonsense(equilibrium, name, value):
    problem, solution = equilibrium
    certificate = certify(problem, changed(solution, name, lambda _: value)).certificate
    assert certificate.worst > 1e-3
    assert not np.isnan(list(certificate.values())).any()


@pytest.mark.parametrize("beta", [0.2, 300.0], ids=["mild", "underflowing"])
@pytest.mark.parametrize(
    ("module", "limit", "value"),
    [(roads, "DENSE_NODES", 0), (logit, "FACTORED_PAIRS", 1), (logit, "BLOCK", 1)],
)
def test_the_ways_for_large_cases_agree(equilibrium, module, limit, value, beta, monkeypatch):
    problem, solution = equilibrium
    problem = replace(problem, time_coefficient=beta)
    plain = audit_traffic(problem, solution.flows, solution.prices)
    monkeypatch.setattr(module, limit, value)
    monkeypatch.setattr(traffic, "BLOCK", logit.BLOCK)
    large = audit_traffic(problem, solution.flows, solution.prices)
    for name, expected in vars(plain).items():
        assert getattr(large, name) == pytest.approx(expected, rel=1e-10, abs=1e-10), name


def roads_only(tmp_path, through=True):
    """100 trips from a to c: directly in time 3, or by way of b in time 2."""
    links = [("a", "c", 3.0), ("a", "b", 1.0), ("b", "c", 1.0)]
    network = {
        "links": table("from_node to_node free_flow_time", *links),
        "nodes": table("node through", ("a", True), ("b", through), ("c", True)),
    }
    trips = table("origin destination trips", ("a", "c", 100.0))
    problem, _ = problem_of({"network": network, "background": {"trips": trips}}, tmp_path)
    return lambda *flows: audit_traffic(problem, np.array([flows], float), np.zeros((1, 0)))


def test_routing_is_the_relative_gap(tmp_path):
    audit = roads_only(tmp_path)
    assert (audit(0, 100, 100).routing, audit(0, 100, 100).conservation) == (0, 0)
    assert audit(10, 90, 90).routing == pytest.approx(210 / 200 - 1)
    assert audit(0, 100, 90).conservation == pytest.approx(0.1)


def test_balanced_but_negative_flows_fail(tmp_path):
    assert roads_only(tmp_path)(-10, 110, 110).conservation == pytest.approx(10 / 110)


def test_flow_through_a_zone_fails(tmp_path):
    audit = roads_only(tmp_path, through=False)
    assert (audit(100, 0, 0).routing, audit(100, 0, 0).conservation) == (0, 0)
    assert audit(90, 10, 10).conservation == pytest.approx(10 / 90)


@pytest.fixture
def capped(tmp_path):
    """Certifies a site that is full at its maximum of 160, given what two investors build."""
    spec = diamond()
    spec["sites"]["table"] = table("site node max_capacity", ("W", "west", 160))
    spec["investors"].append(spec["investors"][0] | {"name": "rival"})
    problem, _ = problem_of(spec, tmp_path)

    def judge(*built, price=100.0):
        prices, supply = np.array([[price]]), np.array([[160.0]])
        solution = Solution(np.zeros((1, 8)), prices, supply, np.array(built, float))
        return certify(problem, solution).certificate

    return judge


def test_at_the_maximum_rent_may_exceed_cost_but_builders_costs_are_equal(capped):
    assert capped(80, 80).investment == 0
    assert capped(70, 90).investment == pytest.approx(2 * 0.1 * 20 / 100)


def test_capacity_beyond_its_bounds_fails(capped):
    assert capped(88, 88).investment == pytest.approx(0.1)
    assert capped(72, 72).operation == pytest.approx(0.1)
    assert capped(-160, 320).investment == pytest.approx(1)


def test_a_price_below_cost_fails(capped):
    assert capped(80, 80, price=20).operation == pytest.approx((26 - 20) / 20)
    assert capped(80, 80, price=50).investment == pytest.approx((36 - 24) / 50)


def test_residuals_grow_continuously_from_zero(equilibrium):
    problem, solution = equilibrium
    noisy = replace(solution, built=solution.built + 1e-9, supply=solution.supply - 1e-9)
    assert certify(problem, noisy).certificate.worst < 1e-8


@pytest.mark.filterwarnings("error")
def test_a_case_without_trips_or_times_divides_nothing_by_zero(tmp_path):
    spec = diamond()
    spec["network"]["links"]["free_flow_time"] = 0.0
    spec["scenarios"] = {"table": table("scenario demand", ("none", 0))}
    problem, _ = problem_of(spec, tmp_path)
    nothing = Solution(np.zeros((1, 8)), np.full((1, 2), 30.0), np.zeros((1, 2)), np.zeros(2))
    audit = certify(problem, nothing)
    assert audit.certificate.worst == 0
    assert_close(audit.traffic.demand, [[0, 0]])
