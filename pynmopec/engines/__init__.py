"""Engines turn a `Problem` into a `Solution`. They know nothing of pandas, files or each other."""
