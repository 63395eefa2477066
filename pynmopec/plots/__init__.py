"""Pictures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from pynmopec.plots.bars import objectives, shares, sites
from pynmopec.plots.lines import adjustment, sweep
from pynmopec.plots.maps import network

__all__ = ["adjustment", "network", "objectives", "shares", "sites", "sweep"]
