"""A separable convex program with sparse linear constraints, assembled from index arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from pynmopec.problem import Floats, Ints

Cost = Callable[..., Any]
"""Of variables and their coefficients, element by element; it must work on symbols."""


class ConvexProgram:
    """Minimise a sum of costs, subject to 0 <= x <= most and low <= A x <= high."""

    def __init__(self) -> None:
        self.n_variables = self.n_rows = 0
        self._most: list[Floats] = []
        self._limits: list[list[Floats]] = []
        self._terms: list[list[np.ndarray]] = []
        self._costs: dict[Cost, list[list[np.ndarray]]] = {}

    def variables(self, count: int, most: ArrayLike = np.inf) -> Ints:
        self._most.append(np.broadcast_to(most, count))
        self.n_variables += count
        return np.arange(self.n_variables - count, self.n_variables)

    def rows(self, low: Floats, high: Floats) -> Ints:
        self._limits.append([low, high])
        self.n_rows += len(low)
        return np.arange(self.n_rows - len(low), self.n_rows)

    def equations(self, right_side: Floats) -> Ints:
        return self.rows(right_side, right_side)

    def at_most(self, right_side: Floats) -> Ints:
        return self.rows(np.full(len(right_side), -np.inf), right_side)

    def add(self, rows: Ints, variables: Ints, coefficients: ArrayLike = 1.0) -> None:
        """Add terms to rows. A row of -1 was left out of the program, and so is its term."""
        terms = np.broadcast_arrays(rows, variables, coefficients)
        self._terms.append([part[rows >= 0] for part in terms])

    def minimise(self, cost: Cost, variables: Ints, *coefficients: ArrayLike) -> None:
        if len(variables):
            arguments = np.broadcast_arrays(variables, *coefficients)
            self._costs.setdefault(cost, []).append(list(arguments))

    def most(self) -> Floats:
        return np.concatenate(self._most)

    def limits(self) -> list[Floats]:
        return _joined(self._limits)

    def matrix(self) -> csc_array:
        rows, variables, coefficients = _joined(self._terms)
        return csc_array((coefficients, (rows, variables)), (self.n_rows, self.n_variables))

    def costs(self) -> dict[Cost, list[np.ndarray]]:
        """Each kind of cost, with its variables and then its coefficients."""
        return {cost: _joined(parts) for cost, parts in self._costs.items()}


def _joined(parts: list[list[np.ndarray]]) -> list[np.ndarray]:
    return [np.concatenate(column) for column in zip(*parts, strict=True)]
