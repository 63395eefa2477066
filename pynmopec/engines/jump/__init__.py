"""The JuMP engine. Importing it starts no Julia: making a `JumpSolver` does."""

from pynmopec.engines.jump.runtime import is_installed

__all__ = ["is_installed"]
