"""Wardrop's equilibrium within the bushes, for fixed trips."""

import numpy as np

from pynmopec.engines.native.kernels.bushes import Bushes, update_shares
from pynmopec.engines.native.kernels.compiler import kernel, leaf, part
from pynmopec.engines.native.kernels.detours import Detours, along, find_detours, movable, move
from pynmopec.engines.native.kernels.rerouting import linearise, newton_shifts
from pynmopec.engines.native.kernels.roads import Graph, Roads, set_flow
from pynmopec.engines.native.kernels.vectors import assign, dot
from pynmopec.problem import Floats


@kernel
def equilibrate(graph: Graph, bushes: Bushes, roads: Roads, goal: float) -> None:
    """Move flow to quicker routes, aiming for drivers to waste at most `goal` time in all.

    Sweeps over single detours find which routes are used; Newton steps then settle them together.
    """
    for _ in range(2):
        detours = find_detours(graph, bushes)
        by_member = np.empty(len(detours.offset))
        waste = _sweep(detours, bushes, roads, by_member)
        for _ in range(3):
            waste = _sweep(detours, bushes, roads, by_member)
            _newton_step(detours, bushes, roads, waste)
            waste = _sweep(detours, bushes, roads, by_member)
            if waste <= goal:
                break
        if waste <= goal:
            break
    update_shares(graph, bushes)


@leaf
def _sweep(detours: Detours, bushes: Bushes, roads: Roads, by_member: Floats) -> float:
    """Level each detour in turn. Returns the time that their flows could have saved."""
    waste = 0.0
    for d in range(len(detours.first_member)):
        one, other = along(detours, 2 * d, roads.time), along(detours, 2 * d + 1, roads.time)
        excess = abs(one - other)
        if excess <= 4e-16 * one:
            continue
        slower = 2 * d if one > other else 2 * d + 1
        room = movable(detours, slower, bushes, by_member)
        if room > 0.0:
            waste += excess * room
            amount = _level(detours, slower, roads, excess, room)
            move(detours, slower, bushes, by_member, amount / room)
    return waste


@leaf
def _level(detours: Detours, slower: int, roads: Roads, excess: float, room: float) -> float:
    """Move flow off the slower side, on the roads alone. Returns how much."""
    quicker = slower ^ 1
    curvature = along(detours, slower, roads.slope) + along(detours, quicker, roads.slope)
    amount = room if excess >= room * curvature else excess / curvature
    moved = 0.0
    for _ in range(30):
        for side in (slower, quicker):
            change = moved - amount if side == slower else amount - moved
            for i in range(detours.side[side], detours.side[side + 1]):
                link = detours.link[i]
                set_flow(roads, link, roads.flow[link] + change)
        moved = amount
        time = along(detours, quicker, roads.time)
        overshoot = time - along(detours, slower, roads.time)
        if overshoot <= 0.5 * excess + 1e-15 * time:
            break
        amount *= max(excess / (excess + overshoot), 0.25)
    return moved


@part
def _newton_step(detours: Detours, bushes: Bushes, roads: Roads, waste: float) -> None:
    traffic = 0.0
    by_member = np.zeros(len(detours.offset))
    for d in range(len(detours.first_member)):
        traffic += min(
            movable(detours, 2 * d, bushes, by_member),
            movable(detours, 2 * d + 1, bushes, by_member),
        )
    if traffic == 0.0:
        return
    model = linearise(detours, bushes, roads.slope, waste / traffic)
    excess = np.empty(len(model.detour))
    for j in range(len(excess)):
        side = 2 * model.detour[j]
        excess[j] = along(detours, side, roads.time) - along(detours, side + 1, roads.time)
    shifts = newton_shifts(model, excess)

    # Take what the bushes can give of each shift; then hand back what overshoots.
    change = np.zeros(len(roads.flow))
    for j in range(len(shifts)):
        side = 2 * model.detour[j] + (shifts[j] < 0.0)
        room = movable(detours, side, bushes, by_member)
        amount = min(abs(shifts[j]), room)
        excess[j] = amount / room if room > 0.0 else 0.0
        move(detours, side, bushes, by_member, excess[j])
        for i in range(detours.side[side], detours.side[side + 1]):
            change[detours.link[i]] -= amount
        for i in range(detours.side[side ^ 1], detours.side[(side ^ 1) + 1]):
            change[detours.link[i]] += amount
    step = _advance(roads, change, np.empty(len(change)))
    if step < 1.0:
        for j in range(len(shifts) - 1, -1, -1):
            side = 2 * model.detour[j] + (shifts[j] < 0.0)
            move(detours, side ^ 1, bushes, by_member, (1.0 - step) * excess[j])


@leaf
def _advance(roads: Roads, change: Floats, before: Floats) -> float:
    """Add as much of a change in link flows as lowers the Beckmann objective. Returns how much."""
    assign(before, roads.flow)
    descent = -dot(change, roads.time)
    if not descent > 0.0:
        return 0.0
    step = 1.0
    for attempt in range(30):
        for link in range(len(change)):
            if change[link] != 0.0:
                set_flow(roads, link, before[link] + step * change[link])
        ascent = dot(change, roads.time)
        if ascent <= 0.3 * descent or attempt == 29:
            break
        step *= max(descent / (descent + ascent), 0.25)
    return step
