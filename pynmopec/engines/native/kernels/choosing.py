"""Newton's method for the choice of sites, allowing for congestion and rerouting.

Users choose by the times that they perceive; the equilibrium is where those are the times that
they get. Every step lowers the users' convex objective.
"""

from typing import NamedTuple

import numpy as np

from pynmopec.engines.native.kernels.bushes import average, survey
from pynmopec.engines.native.kernels.compiler import entry, kernel, part
from pynmopec.engines.native.kernels.feedback import anticipate
from pynmopec.engines.native.kernels.logit import Choices
from pynmopec.engines.native.kernels.routing import equilibrate
from pynmopec.engines.native.kernels.traffic import Standing, Traffic, assess, cost, rechoose
from pynmopec.engines.native.kernels.vectors import add_up, assign, combine, copy, dot, largest
from pynmopec.problem import Floats, Ints


class Stride(NamedTuple):
    """Where the search stands between two steps."""

    choices: Choices
    entropy: float
    step: float  # the length of the last step, 1 being Newton's


@entry
def advance(
    traffic: Traffic, stride: Stride, accuracy: float, limit: int, origins: Ints
) -> tuple[Stride, Standing, int, bool]:
    """Take up to `limit` steps, until the error is within `accuracy`.

    Returns also the last standing, the steps taken, and whether the caller must survey the roads
    before going on: because a bush needs more room, or because `origins` are not all of them.
    """
    steps = 0
    while True:
        standing = assess(traffic)
        if steps == limit or not standing.error > accuracy:
            return stride, standing, steps, False
        stride = _improve(traffic, standing, stride, accuracy)
        steps += 1
        graph, legs, time = traffic.graph, traffic.legs, traffic.roads.time
        cramped = survey(graph, legs, traffic.bushes, time, traffic.least, origins)
        if cramped or len(origins) < len(legs.root):
            return stride, standing, steps, True


@part
def _improve(traffic: Traffic, standing: Standing, stride: Stride, accuracy: float) -> Stride:
    """Settle the routes, then step the choices."""
    graph, bushes, roads = traffic.graph, traffic.bushes, traffic.roads
    cells = len(traffic.perceived)
    choices, entropy = stride.choices, stride.entropy
    goal = max(0.02 * standing.waste, 1e-16 * standing.travel_time)
    no_users = add_up(choices.trips) == 0.0
    if no_users or standing.waste > 1e-3 * min(standing.error, 1.0) ** 2 * standing.travel_time:
        equilibrate(graph, bushes, roads, goal)
    if no_users:
        return stride

    surprise, direction = _surprise(traffic), np.empty((1, cells))
    assign(direction[0], surprise)
    # Solve the linear model as well as is needed to finish, if it is that good a model.
    precision = min(max(0.1 * accuracy / standing.error, standing.error, 1e-4), 0.03)
    descent = max(dot(surprise, anticipate(traffic, choices, direction, precision)[0]), 0.0)
    perceived, trips = copy(traffic.perceived), copy(traffic.trips[:cells])
    shares = copy(bushes.share)
    before = cost(traffic) + entropy
    rounding = 1e-11 * (abs(before) + abs(entropy) + standing.travel_time)
    step = min(1.0, 4.0 * stride.step)
    for attempt in range(20):
        combine(traffic.perceived, perceived, step, direction[0])
        choices, entropy = rechoose(traffic)
        equilibrate(graph, bushes, roads, max(goal, 0.01 * step * descent))
        change, enough = cost(traffic) + entropy - before, -0.1 * step * descent
        if abs(change) < rounding:
            # The trapezoid rule on the gradient still tells what the objective no longer does.
            moved = np.empty(cells)
            combine(moved, traffic.trips, -1.0, trips)
            change = 0.5 * (dot(moved, surprise) + dot(moved, _surprise(traffic)))
            enough = goal + 1e-12 * largest(surprise) * largest(trips)
        if change <= enough or attempt == 19:
            break
        assign(bushes.share, shares)
        step *= min(max(0.5 * step * descent / (change + step * descent), 0.2), 0.6)
    return Stride(choices, entropy, max(step, 1e-9))


@kernel
def _surprise(traffic: Traffic) -> Floats:
    """Actual less perceived time, as a leg vector."""
    gap = np.zeros(len(traffic.perceived))
    average(traffic.graph, traffic.user_legs, traffic.bushes, traffic.roads.time, gap)
    assign(gap[traffic.logit.sales :], traffic.least[traffic.logit.sales :])
    combine(gap, gap, -1.0, traffic.perceived)
    return gap
