"""bench.csv and bench.png, which replace only files that an earlier run wrote."""

import io
import os
import tempfile
from pathlib import Path

import pandas as pd

from pynmopec.benchmarks.table import COLUMNS
from pynmopec.errors import InputError, explain
from pynmopec.result.ids import FORMULA

TABLE, PLOT = "bench.csv", "bench.png"
_MAKER = "pynmopec bench"
_MARKS = {TABLE: ",".join(list(COLUMNS)[:6]).encode(), PLOT: _MAKER.encode()}


def require_free(folder: str | os.PathLike[str]) -> Path:
    """Refuse a folder that cannot be written, or where other files have our names."""
    if not os.fspath(folder).strip():
        raise InputError("the name of the output folder is empty")
    path = Path(folder).expanduser()
    try:
        parents = (path, *path.absolute().parents)
        tempfile.TemporaryFile(dir=next(filter(os.path.lexists, parents))).close()
        for name, mark in _MARKS.items():
            if os.path.lexists(path / name) and not _begins_with(path / name, mark):
                raise InputError(
                    f"{path / name} was not written by bench, so it stays; choose another folder"
                )
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror}") from None
    return path


def _begins_with(path: Path, mark: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return mark in file.read(256)


def write_files(table: pd.DataFrame, folder: Path) -> None:
    from pynmopec.benchmarks.plots import draw

    text = table.select_dtypes(object).map(_as_text)
    picture = io.BytesIO()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _replace(folder / TABLE, table.assign(**text).to_csv(index=False).encode())
        draw(table).savefig(picture, format="png", dpi=150, metadata={"Software": _MAKER})
        _replace(folder / PLOT, picture.getvalue())
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {explain(error)}") from None


def _as_text(cell: object) -> object:
    """So that a spreadsheet does not run a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def _replace(path: Path, content: bytes) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".pynmopec-bench-") as drafts:
        draft = Path(drafts, path.name)
        draft.write_bytes(content)
        draft.replace(path)
