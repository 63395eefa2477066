"""A case as plain index arrays: all that an engine sees."""

from pynmopec.problem.arrays import (
    NO_DESTINATION,
    Background,
    Bools,
    Demand,
    Floats,
    Ints,
    Labels,
    Market,
    Network,
    Problem,
    Sites,
    Solution,
    Users,
)

__all__ = [
    "NO_DESTINATION",
    "Background",
    "Bools",
    "Demand",
    "Floats",
    "Ints",
    "Labels",
    "Market",
    "Network",
    "Problem",
    "Sites",
    "Solution",
    "Users",
]
