"""How progressive hedging moves its targets and tunes its penalties.

A scenario's target is the agreed plan less its multiplier over its penalty, so that the penalty
alone, `penalty / 2 * (built - target) ** 2`, carries both of hedging's terms.
"""

import numpy as np

from pynmopec.problem import Floats

_MEMORY = 30  # rounds that Anderson's extrapolation looks back
_TUNING_ROUNDS = 5


class Consensus:
    def __init__(self, probability: Floats, plans: Floats, price: float, quantity: float) -> None:
        self._probability = probability[:, None]
        self._price, self._quantity = price, quantity
        self.penalty = np.full((len(plans), 1), price / quantity)  # scenario x 1
        self.targets = np.tile(probability @ plans, (len(plans), 1))  # scenario x offer
        self._history: list[tuple[Floats, Floats]] = []
        self._round = 0
        self._last: tuple[Floats, Floats] | None = None
        self._fallback: tuple[Floats, float] | None = None

    def update(self, plans: Floats, largest_supply: Floats) -> tuple[Floats, float]:
        """Take in a round's plans. Returns the agreed plan and the relative disagreement."""
        self._round += 1
        weight = self._probability * self.penalty
        agreed = (weight * plans).sum(axis=0) / weight.sum()
        slopes = self.penalty * (plans - self.targets)
        imbalance = (self._probability * slopes).sum(axis=0)
        multipliers = slopes - self.penalty * imbalance / weight.sum()
        apart = np.abs(plans - agreed).max(axis=1) / np.where(
            largest_supply > 0, largest_supply, self._quantity
        )
        unpaid = np.abs(imbalance).max() / self._price
        residual = max(apart.max(), unpaid)
        plain = agreed - multipliers / self.penalty
        self.targets = self._extrapolate(plain, np.sqrt(weight))
        return agreed, residual

    def _extrapolate(self, plain, scale):
        return plain
