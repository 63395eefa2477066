"""Vector arithmetic as plain loops, which compile far faster than array expressions."""

import numpy as np
from numpy.typing import NDArray

from pynmopec.engines.native.kernels.compiler import leaf
from pynmopec.problem import Floats

Indices = NDArray[np.uint32]  # unsigned, so that indexing needs no test for negative values


@leaf
def dot(x: Floats, y: Floats) -> float:
    """The inner product, over the length of `x`."""
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@leaf
def combine(out: Floats, x: Floats, weight: float, y: Floats) -> None:
    """out = x + weight * y, over the length of `out`, which may be `x` or `y`."""
    for i in range(len(out)):
        out[i] = x[i] + weight * y[i]


@leaf
def assign(out: Floats, x: Floats) -> None:
    for i in range(len(out)):
        out[i] = x[i]


@leaf
def clear(out: Floats) -> None:
    for i in range(len(out)):
        out[i] = 0.0


@leaf
def largest(x: Floats) -> float:
    """The largest magnitude."""
    top = 0.0
    for i in range(len(x)):
        top = max(top, abs(x[i]))
    return top
