"""The linear model of how choices, congestion and rerouting act on each other."""

import math

import numpy as np

from pynmopec.engines.native.kernels.bushes import average, spread
from pynmopec.engines.native.kernels.compiler import entry, part
from pynmopec.engines.native.kernels.detours import find_detours
from pynmopec.engines.native.kernels.logit import Choices, respond
from pynmopec.engines.native.kernels.rerouting import Rerouting, extra_times, linearise
from pynmopec.engines.native.kernels.traffic import Traffic
from pynmopec.engines.native.kernels.vectors import add_up, combine, dot
from pynmopec.problem import Floats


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
    if shock > 0.0:
        typical = math.sqrt(shock / (add_up(choices.trips) * traffic.logit.beta))
        detours = find_detours(traffic.graph, traffic.bushes)
        model = linearise(detours, traffic.bushes, traffic.roads.slope, 1e-3 * typical)
        for row in range(len(extra)):
            _add_relief(traffic, choices, model, extra[row], lost[row], accuracy)
    return lost


@part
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
