"""The table of a run, with the columns that compare its rows."""

from typing import Any

import pandas as pd

from pynmopec.benchmarks.programs import OK

COLUMNS = {
    "case": object,
    "dimension": object,
    "size": "Int64",
    "program": object,
    "status": object,
    "solve_seconds": float,
    "ratio": float,
    "yardsticks": float,
    "startup_seconds": float,
    "peak_memory_mb": float,
    "residual": float,
    "tolerance": float,
    "read_seconds": float,
    "certify_seconds": float,
    "write_seconds": float,
    "time_growth": float,
    "memory_growth": float,
    "runs": "Int64",
    "variables": "Int64",
    "cores": "Int64",
    "version": object,
    "detail": object,
}


def tabulate(rows: list[dict[str, Any]], yardstick: str | None) -> pd.DataFrame:
    """Only solves that the certificate accepts are compared. Each row has its `trial` number."""
    table = pd.DataFrame(rows).reindex(columns=["trial", *COLUMNS]).astype(COLUMNS)
    table["detail"] = table["detail"].fillna("")
    program, trial, solved = table["program"], table.pop("trial"), table["status"] == OK
    seconds = table["solve_seconds"].where(solved)
    table["ratio"] = seconds / seconds.where(program == "native").groupby(trial).transform("max")
    table["yardsticks"] = seconds / seconds[(program == yardstick) & (trial == 0)].max()
    curves = [table["case"], table["dimension"], program]
    memory = table["peak_memory_mb"].where(solved)
    if table["dimension"].notna().any():
        for name, values in (("time_growth", seconds), ("memory_growth", memory)):
            table[name] = values / values.groupby(curves).shift()
    return table
