"""Writing files into a folder that may hold a user's own.

A hidden ledger in the folder has the digest of each file that we wrote. Only a file that still
has such a digest is ever replaced. New files are written in full, to a draft folder, before the
first one moves into place, so a full disk changes nothing and a kill leaves no file cut short.
"""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pynmopec.errors import InputError, explain
from pynmopec.result.ids import to_cell

LEDGER = ".pynmopec-files.json"
_DRAFT = ".pynmopec-files-draft-"

Ledger = dict[str, list[str]]


def as_csv(table: pd.DataFrame) -> bytes:
    """A table at full precision, whose text stays text in a spreadsheet."""
    columns = [map(_cell, table.iloc[:, at].tolist()) for at in range(table.shape[1])]
    rows = [map(_cell, table.columns), *zip(*columns, strict=True)]
    return "".join(",".join(row) + "\n" for row in rows).encode(errors="backslashreplace")


def _cell(value: Any) -> str:
    return "" if value is None or value is pd.NA or value != value else to_cell(value)


def require_free(folder: str | os.PathLike[str], names: Iterable[str]) -> Path:
    """Refuse a folder that cannot be written, or where one of these names is a user's file."""
    if not os.fspath(folder).strip():
        raise InputError("the name of the output folder is empty")
    path = Path(os.path.expanduser(folder))
    try:
        nearest = next(p for p in (path, *path.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise InputError(f"cannot write to {path}: {nearest} is not a folder")
        tempfile.TemporaryFile(dir=nearest).close()
        ledger = _read_ledger(path)
        foreign = [name for name in names if not _is_free(path / name, ledger.get(name, []))]
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror}") from None
    if foreign:
        raise InputError(
            f"{path} has {', '.join(foreign)}, which pynmopec did not write there or which was "
            "changed since; move it away, or choose another folder"
        )
    return path


def write_files(folder: str | os.PathLike[str], files: Mapping[str, bytes]) -> Path:
    """Put these files in the folder, in this order."""
    path = require_free(folder, files)
    draft = None
    try:
        path.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=path))
        before = _read_ledger(path)
        new = {name: [hashlib.sha256(data).hexdigest()] for name, data in files.items()}
        either = {name: before.get(name, []) + digest for name, digest in new.items()}
        moves = [
            (LEDGER, json.dumps(before | either).encode()),
            *files.items(),
            (LEDGER, json.dumps(before | new).encode()),
        ]
        for step, (_, data) in enumerate(moves):
            with (draft / str(step)).open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for step, (name, _) in enumerate(moves):
            os.replace(draft / str(step), path / name)
    except OSError as error:
        raise InputError(f"cannot write to {path}: {explain(error)}") from None
    finally:
        if draft is not None:
            shutil.rmtree(draft, ignore_errors=True)
    return path


def _read_ledger(folder: Path) -> Ledger:
    """A ledger that is missing or damaged vouches for nothing."""
    try:
        ledger = json.loads((folder / LEDGER).read_bytes())
        return {name: list(digests) for name, digests in ledger.items()}
    except (FileNotFoundError, ValueError, AttributeError, TypeError):
        return {}


def _is_free(path: Path, digests: list[str]) -> bool:
    if not os.path.lexists(path):
        return True
    if not digests or path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() in digests
