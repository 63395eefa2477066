"""The JuMP engine. Importing it starts no Julia: the first solve does."""

from pynmopec.engines.jump.runtime import is_installed
from pynmopec.engines.jump.solver import JumpSolver

__all__ = ["JumpSolver", "is_installed"]
