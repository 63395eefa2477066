import numpy as np
import pytest

import pynmopec
from pynmopec.benchmarks.trials import plan_trials, resampled

SMALL = {"links": 200, "zones": 12, "pairs": 50, "sites": 3, "scenarios": 2}


@pytest.mark.parametrize(
    "change", [{}, {"links": 202}, {"pairs": 132}, {"sites": 0}, {"sites": 90}, {"scenarios": 1}]
)
def test_each_size_is_met_exactly(change):
    sizes = SMALL | change
    city = pynmopec.synthetic_city(**sizes)
    assert len(city.links) == sizes["links"]
    assert len(city.background) == sizes["pairs"]
    assert len(city.trips) == (sizes["pairs"] if sizes["sites"] else 0)
    assert len(city.sites) == sizes["sites"]
    assert len(city.scenarios) == sizes["scenarios"]
    assert len({*city.background.origin, *city.background.destination}) <= sizes["zones"]
    assert not city.warnings


def test_every_tiny_city_is_connected():
    for links in range(2, 40, 2):
        city = pynmopec.synthetic_city(links=links, zones=2, pairs=2, sites=1, scenarios=1)
        assert len(city.links) == links
        assert pynmopec.solve(city).supply.sum() == pytest.approx(city.trips.trips.sum(), 1e-5)


def test_the_seed_decides_the_city():
    first, again, other = (pynmopec.synthetic_city(**SMALL, seed=seed) for seed in (1, 1, 2))
    for table in ("links", "trips", "sites", "scenarios"):
        assert getattr(first, table).equals(getattr(again, table))
        assert not getattr(first, table).equals(getattr(other, table))


def test_more_sites_leave_the_streets_and_pairs_as_they_are():
    few, many = (pynmopec.synthetic_city(**SMALL | {"sites": count}) for count in (2, 20))
    assert few.links.free_flow_time.equals(many.links.free_flow_time)
    assert few.trips[["origin", "destination"]].equals(many.trips[["origin", "destination"]])
    assert list(many.sites.node[:2]) == list(few.sites.node)


@pytest.mark.parametrize(
    "change", [{}, {"links": 3000}, {"zones": 55, "pairs": 2500}, {"sites": 30}, {"sites": 0}]
)
def test_congestion_is_alike_at_every_size(change):
    city = pynmopec.synthetic_city(**SMALL | {"scenarios": 1} | change)
    result = pynmopec.solve(city, tolerance=1e-3)
    flows, links = result.flows[0], city.links
    assert 1.1 < flows @ result.times[0] / (flows @ links.free_flow_time) < 1.6
    assert (flows / links.capacity).max() < 2.5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"links": 201}, "must be even"),
        ({"zones": 100}, "too few for 100 zones"),
        ({"pairs": 133}, "12 zones have 132 pairs"),
        ({"sites": -1}, "sites must be a whole number"),
        ({"scenarios": 2.5}, "scenarios must be a whole number"),
        ({"links": 10**12}, "GB of memory"),
    ],
)
def test_impossible_sizes_are_refused(change, cause):
    with pytest.raises(pynmopec.InputError, match=cause):
        pynmopec.synthetic_city(**SMALL | change)


def test_each_dimension_grows_alone():
    trials = plan_trials([], SMALL, {"sites": [6, 4], "links": [400]}, [1e-6])
    sizes = [(t.dimension, len(t.case.sites), len(t.case.links)) for t in trials]
    assert sizes == [("sites", 4, 200), ("sites", 6, 200), ("links", 3, 400)]


@pytest.mark.parametrize("example", ["sioux-falls", "every-option"])
def test_listed_scenarios_are_resampled_within_their_range(example):
    case = pynmopec.load_case(example)
    listed, sampled = case.scenarios, resampled(case, 200).scenarios
    assert len(sampled) == sampled.demand.nunique() == 200
    for factor in ("demand", "background", "link_capacity", "free_flow_time", "operating_cost"):
        assert sampled[factor].between(listed[factor].min(), listed[factor].max()).all()


def test_a_sampled_case_keeps_its_distribution():
    city = pynmopec.synthetic_city(**SMALL)
    assert np.array_equal(resampled(city, 9).scenarios.demand[:2], city.scenarios.demand)


def test_a_certain_case_gets_uncertain_demand():
    assert resampled(pynmopec.load_case("paper-base"), 5).scenarios.demand.nunique() == 5
    roads = pynmopec.synthetic_city(**SMALL | {"sites": 0, "scenarios": 1})
    assert resampled(roads, 5).scenarios.background.nunique() == 5
