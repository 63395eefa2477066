"""From a problem to an audited equilibrium: all that the engines and methods have in common."""

from pynmopec.equilibrium.search import Outcome, find_equilibrium, find_traffic

__all__ = ["Outcome", "find_equilibrium", "find_traffic"]
