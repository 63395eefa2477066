"""Link times in the plain form that other programs take."""

from typing import NamedTuple

import numpy as np

from pynmopec.problem import Floats, Network


class Delays(NamedTuple):
    """time = free_flow_time * (1 + alpha * ((flow + preload) / capacity) ** power) + fixed_time.

    A link of constant time has alpha 0, and a capacity and a power of 1.
    """

    free_flow_time: Floats
    alpha: Floats
    capacity: Floats
    power: Floats


def plain_delays(network: Network, scenario: int) -> Delays:
    time, capacity = network.free_flow_time[scenario], network.capacity[scenario]
    alpha = np.where(np.isfinite(capacity) & (time > 0), network.alpha, 0.0)
    rising = (alpha > 0) & (network.power > 0)
    return Delays(
        np.where(rising, time, time * (1 + alpha)),
        np.where(rising, alpha, 0.0),
        np.where(rising, capacity, 1.0),
        np.where(rising, network.power, 1.0),
    )
