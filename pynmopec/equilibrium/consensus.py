"""How progressive hedging moves its targets and tunes its penalties.

A scenario's target is the agreed plan less its multiplier over its penalty, so that one term,
`penalty / 2 * (built - target) ** 2`, carries both of hedging's. Each scenario has its own penalty.
Every few rounds it is raised if the scenario strays from the agreed plan by more than that plan
moves, and lowered otherwise. In between, Anderson's extrapolation speeds the targets up.
"""

import numpy as np

from pynmopec.problem import Floats

_EPOCH = 10  # rounds between changes of penalty
_RANGE = 1e6  # of a penalty, either side of the first


class Consensus:
    def __init__(self, probability: Floats, plans: Floats, price: float, quantity: float) -> None:
        self._probability = probability[:, None]
        self._price, self._quantity = price, quantity
        self.penalty = np.full((len(plans), 1), price / quantity)  # scenario x 1
        self.targets = np.tile(probability @ plans, (len(plans), 1))  # scenario x offer
        self._round = 0
        self._anderson = _Anderson()
        self._balance = np.zeros((len(plans), 1))  # this epoch's mean log of straying over moving

    def update(self, plans: Floats, largest_supply: Floats) -> tuple[Floats, float]:
        """Take in a round's plans. Returns the agreed plan and the relative disagreement."""
        self._round += 1
        weight = self._probability * self.penalty
        share = (weight / weight.sum()).ravel()
        agreed = share @ plans
        move, apart = agreed - share @ self.targets, plans - agreed
        offsets = plans - self.targets - move  # the multipliers, over the penalties
        scale = np.maximum(largest_supply, 1e-4 * self._quantity)[:, None]
        residual = max(np.abs(apart / scale).max(), weight.sum() * np.abs(move).max() / self._price)

        tiny = 1e-15 * self._quantity
        ratio = (np.linalg.norm(apart, axis=1, keepdims=True) + tiny) / (
            np.linalg.norm(move) + tiny
        )
        self._balance += np.log(ratio) / _EPOCH
        if self._round % _EPOCH:
            self.targets = self._anderson.step(self.targets, agreed - offsets, np.sqrt(weight))
        else:
            usual = self._price / self._quantity
            factor = np.clip(np.exp(0.5 * self._balance), 0.1, 10.0)
            penalty = np.clip(self.penalty * factor, usual / _RANGE, usual * _RANGE)
            self.targets = agreed - offsets * self.penalty / penalty
            self.penalty, self._anderson, self._balance = penalty, _Anderson(), 0 * self._balance
        return agreed, float(residual)


class _Anderson:
    """Extrapolates a fixed-point iteration, and falls back on it when that does harm."""

    def __init__(self) -> None:
        self._images: list[Floats] = []
        self._changes: list[Floats] = []

    def step(self, point: Floats, image: Floats, metric: Floats) -> Floats:
        change = (metric * (image - point)).ravel()
        size = np.linalg.norm(change)
        if len(self._changes) > 1 and size > 1.5 * np.linalg.norm(self._changes[-1]):
            fallback = self._images[-1]
            self._images, self._changes = [], []
            return fallback
        self._images.append(image)
        self._changes.append(change)
        if len(self._changes) == 1 or size == 0:
            return image
        differences = np.diff(self._changes, axis=0)
        normal = differences @ differences.T + 1e-10 * size**2 * np.eye(len(differences))
        mix = np.linalg.lstsq(normal, differences @ change, rcond=1e-14)[0]
        return image - np.tensordot(mix, np.diff(self._images, axis=0), 1)
