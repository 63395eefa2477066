"""Cases: labelled, checked tables, read from files or DataFrames."""

from pynmopec.case.bundled import examples
from pynmopec.case.model import Case, as_case, load_case

__all__ = ["Case", "as_case", "examples", "load_case"]
