"""The native engine: compiled, and built on the structure of this model."""

from pynmopec.engines.native.solver import NativeSolver

__all__ = ["NativeSolver"]
