"""Newton's method for the choice of sites, allowing for congestion and rerouting.

Users choose by the times that they perceive; the equilibrium is where those are the times that
they get. Every step lowers the users' convex objective.
"""

import math
from typing import NamedTuple

import numpy as np

from pynmopec.engines.native.kernels.bushes import Bushes, Legs, average, load, spread
from pynmopec.engines.native.kernels.compiler import entry, kernel
from pynmopec.engines.native.kernels.detours import find_detours
from pynmopec.engines.native.kernels.logit import Choices, Logit, choose, respond
from pynmopec.engines.native.kernels.rerouting import Rerouting, extra_times, linearise
from pynmopec.engines.native.kernels.roads import Graph, Roads, beckmann
from pynmopec.engines.native.kernels.vectors import assign, combine, dot, largest
from pynmopec.problem import Floats


class Traffic(NamedTuple):
    """One scenario. Between steps, `roads` and `bushes` carry `trips`, chosen at `perceived`."""

    graph: Graph
    logit: Logit
    legs: Legs
    user_legs: Legs
    roads: Roads
    bushes: Bushes
    pair_trips: Floats  # pair
    perceived: Floats  # leg vector
    trips: Floats  # leg vector, then background pairs
    least: Floats  # like `trips`: least times at the last survey, and the prices in time


class Standing(NamedTuple):
    """How far a scenario is from its equilibrium."""

    waste: float  # the time that drivers could save by other routes
    travel_time: float
    misjudged: float  # the relative error in loads and sales from choices at wrong times
    bound: float  # below the least value of the objective


@entry
def assess(traffic: Traffic) -> Standing:
    """Compare the trips on the roads with those that the least times call for."""
    legs, roads, least, sales = traffic.legs, traffic.roads, traffic.least, traffic.logit.sales
    due = np.empty(len(traffic.trips))
    assign(due, traffic.trips)
    logsums = choose(traffic.logit, traffic.pair_trips, least, due)[1]
    travel_time = dot(roads.flow, roads.time)
    imbalance = np.zeros(len(traffic.graph.through))
    least_time, time_due, background_time = 0.0, 0.0, 0.0
    for origin in range(len(legs.root)):
        for leg in range(legs.first[origin], legs.first[origin + 1]):
            cell = legs.cell[leg]
            least_time += traffic.trips[cell] * least[cell]
            if cell >= len(traffic.perceived):
                background_time += traffic.trips[cell] * least[cell]
            missing = due[cell] - traffic.trips[cell]
            time_due += missing * least[cell]
            imbalance[legs.node[leg]] += missing
            imbalance[legs.root[origin]] -= missing
    sold = traffic.trips[sales : len(traffic.perceived)]
    unsold = np.empty(len(sold))
    combine(unsold, due[sales:], -1.0, sold)
    misjudged = max(
        abs(time_due) / max(travel_time, 1e-300),
        largest(imbalance) / max(largest(roads.flow), 1e-300),
        largest(unsold) / max(largest(sold), 1e-300),
    )
    bound = beckmann(roads) - travel_time + background_time - logsums / traffic.logit.beta
    return Standing(travel_time - least_time, travel_time, misjudged, bound)


@entry
def rechoose(traffic: Traffic) -> tuple[Choices, float]:
    """Load the choices made at the perceived times.

    Also returns the objective's terms for entropy and prices, in time and up to a constant.
    """
    logit, perceived = traffic.logit, traffic.perceived
    choices, logsums = choose(logit, traffic.pair_trips, perceived, traffic.trips)
    load(traffic.graph, traffic.legs, traffic.bushes, traffic.trips, traffic.roads)
    return choices, -logsums / logit.beta - dot(perceived, traffic.trips)


@entry
def surprise(traffic: Traffic) -> Floats:
    """Actual less perceived time, as a leg vector."""
    gap = np.zeros(len(traffic.perceived))
    average(traffic.graph, traffic.user_legs, traffic.bushes, traffic.roads.time, gap)
    assign(gap[traffic.logit.sales :], traffic.least[traffic.logit.sales :])
    combine(gap, gap, -1.0, traffic.perceived)
    return gap


@entry
def anticipate(traffic: Traffic, choices: Choices, extra: Floats, accuracy: float) -> Floats:
    """Let users foresee how their reaction to `extra` time changes the congestion.

    Each row of `extra` is a leg vector, and becomes the time that is left of it at the new
    equilibrium, to first order. Returns the leg trips that are lost there.
    """
    lost = np.empty(extra.shape)
    shock = 0.0
    for row in range(len(extra)):
        respond(traffic.logit, choices, extra[row], lost[row])
        shock = max(shock, dot(extra[row], lost[row]))
    trips = 0.0
    for pair in range(len(choices.trips)):
        trips += choices.trips[pair]
    if shock > 0.0:
        typical = math.sqrt(shock / (trips * traffic.logit.beta))
        detours = find_detours(traffic.graph, traffic.bushes)
        model = linearise(detours, traffic.bushes, traffic.roads.slope, 1e-3 * typical)
        for row in range(len(extra)):
            _add_relief(traffic, choices, model, extra[row], lost[row], accuracy)
    return lost


@kernel
def _add_relief(
    traffic: Traffic,
    choices: Choices,
    model: Rerouting,
    extra: Floats,
    lost: Floats,
    accuracy: float,
) -> None:
    """Solve for the link flows that leave: (I + M R) leaving = spread(lost).

    R turns added link flows into link times, M link times into link flows lost by choice. The
    system is symmetric in the inner product of R, which is what conjugate gradients use here.
    """
    graph, legs, bushes = traffic.graph, traffic.user_legs, traffic.bushes
    links, cells = len(graph.tail), len(extra)
    residual, residual_time, image = np.empty(links), np.empty(links), np.empty(links)
    direction, direction_time = np.zeros(links), np.zeros(links)
    relief, regained = np.zeros(cells), np.empty(cells)
    leaving, leaving_time = np.zeros(links), np.zeros(links)
    no_arcs = np.empty(0)
    spread(graph, legs, bushes, lost, no_arcs, residual)
    previous, stiffness = np.inf, 10.0
    for _ in range(200):
        extra_times(model, residual, max(0.1 * accuracy / stiffness, 1e-10), residual_time)
        norm = dot(residual, residual_time)
        if not norm > accuracy * accuracy * dot(leaving, leaving_time):
            break
        combine(direction, residual, norm / previous, direction)
        combine(direction_time, residual_time, norm / previous, direction_time)
        average(graph, legs, bushes, direction_time, relief)
        respond(traffic.logit, choices, relief, regained)
        spread(graph, legs, bushes, regained, no_arcs, image)
        combine(image, image, 1.0, direction)
        curvature = dot(direction_time, image)
        if not curvature > 0.0:
            break
        step = norm / curvature
        combine(extra, extra, -step, relief)
        combine(lost, lost, -step, regained)
        combine(leaving, leaving, step, direction)
        combine(leaving_time, leaving_time, step, direction_time)
        combine(residual, residual, -step, image)
        previous, stiffness = norm, max(stiffness, 1.0 / step)
