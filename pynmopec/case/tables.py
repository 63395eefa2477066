"""The one table reader: any source in, checked and typed columns out."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from pynmopec.case.findings import ERROR, Findings, did_you_mean, listing, quoted
from pynmopec.case.numerals import Readings, factorize, read_numbers
from pynmopec.case.readers.sheet import Sheet, match_header, plain
from pynmopec.case.readers.source import Frame, Source, read_sheet
from pynmopec.case.schema import Field, Schema

_TRUTH = {
    word: value
    for value, words in (
        (1.0, "true|t|yes|y|1|1.0|1,0|wahr|vrai|verdadero|vero|waar|ja"),
        (0.0, "false|f|no|n|0|0.0|0,0|falsch|faux|falso|onwaar|nein"),
        (math.nan, "|na|nan|null"),
    )
    for word in words.split("|")
}
_REMARKS = re.compile(
    r"|unnamed\d*|index|level\d|indexlevel\d|row|no|nr|f?id|objectid|geometry|wkt"
    r"|.*(name|label|type|notes?|comments?|remarks?|description|address)"
)


class Ids(NamedTuple):
    """A column of ids."""

    codes: np.ndarray  # row: its position in `texts`, or -1 where the cell is empty
    texts: list[str]  # distinct
    given: list[Any] | None = None  # the same as a typed source had them


@dataclass(eq=False)
class Table:
    """The columns that a source has. A number is NaN where its cell is empty or was reported."""

    name: str
    schema: Schema
    rows: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    columns: dict[str, Any] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)  # as written
    readable: bool = True  # else it has no rows, and the cause was reported
    matrix: bool = False
    metadata: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def ids(self, column: str) -> Ids:
        return self.columns.get(column) or Ids(np.full(len(self), -1), [])

    def text(self, column: str, at: int) -> str:
        ids = self.ids(column)
        return ids.texts[ids.codes[at]] if ids.codes[at] >= 0 else ""

    def numbers(self, column: str, default: Any = None) -> np.ndarray:
        """A fresh array, with `default` or else the schema's in the empty cells."""
        default = self.schema[column].default if default is None else default
        values = self.columns.get(column, np.full(len(self), math.nan))
        return np.where(np.isnan(values), math.nan if default is None else default, values)

    def report(
        self,
        findings: Findings,
        column: str | None,
        where: np.ndarray,
        message: str | Callable[[int], str],
        severity: str = ERROR,
    ) -> None:
        header = column and f"column {self.headers.get(column, column)}"
        findings.each(self.name, self.rows, header, where, message, severity)

    def report_repeats(self, findings: Findings, columns: list[str], keys: np.ndarray) -> None:
        """Report each row whose key an earlier row has. Negative keys never repeat."""

        def message(at: int) -> str:
            ids = " with ".join(f"{name} {quoted(self.text(name, at))}" for name in columns)
            return f"duplicate {ids}: it is in row {self.rows[np.argmax(keys == keys[at])]} too"

        self.report(findings, columns[-1], pd.Index(keys).duplicated() & (keys >= 0), message)

    def with_columns(self, **columns: Any) -> "Table":
        return replace(self, columns=self.columns | columns)

    def take(self, kept: np.ndarray) -> "Table":
        columns = {
            name: cells._replace(codes=cells.codes[kept]) if isinstance(cells, Ids) else cells[kept]
            for name, cells in self.columns.items()
        }
        return replace(self, rows=self.rows[kept], columns=columns)


def source_of(table: pd.DataFrame | str | os.PathLike[str], name: str) -> Source:
    """A table that stands outside any case. `name` is what messages call a DataFrame."""
    if isinstance(table, pd.DataFrame):
        return Source(name, Path(), Frame(table))
    return Source(os.fspath(table), Path())


def read_table(source: Source, schema: Schema, findings: Findings) -> Table:
    """Read a table, adding whatever is wrong with it to `findings`."""
    with findings.reading(source.name):
        sheet = read_sheet(source, schema, findings)
        found = match_header(sheet.header, schema)
        if _check_header(sheet, found, schema, source.name, findings):
            return _typed(
                sheet, {name: at for name, [at] in found.items()}, schema, source, findings
            )
    return Table(source.name, schema, readable=False)


def _check_header(
    sheet: Sheet, found: dict[str, list[int]], schema: Schema, name: str, findings: Findings
) -> bool:
    """Report missing, repeated, misspelt and unused columns; whether the table can be used."""
    header = [str(cell).strip() for cell in sheet.header]
    used = {at for positions in found.values() for at in positions}
    spare = {plain(cell): cell for at, cell in enumerate(header) if at not in used}
    faults = [
        f"the columns {listing([quoted(header[at]) for at in positions])} all mean "
        f"{column!r}; keep one"
        for column, positions in found.items()
        if len(positions) > 1
    ]
    absent = [column for column in schema.fields if column.name not in found]
    for column in absent:
        if column.required:
            has = listing([quoted(cell) for cell in header if cell]) or "nothing"
            faults.append(f"has no column {column.name!r}; its header has {has}")
    for fault in faults:
        findings.error(name, fault)
    if not (sheet.standard or schema.open or faults):
        _report_spare(spare, absent, name, findings)
    return not faults


def _report_spare(
    spare: dict[str, str], absent: list[Field], name: str, findings: Findings
) -> None:
    """A near miss of an absent column is an error: its default would apply in silence."""
    wanted = {plain(column.name): column.name for column in absent}
    for word, cell in spare.items():
        if _REMARKS.fullmatch(word):
            continue
        if close := get_close_matches(word, wanted, 1, 0.8):
            findings.error(
                name,
                f"unknown column {quoted(cell)}; did you mean {wanted[close[0]]!r}? "
                "If not, remove it or end its name with `note`",
            )
        else:
            hint = did_you_mean(cell, wanted.values())
            findings.warn(name, f"the column {quoted(cell)} is not used{hint}")


def _typed(
    sheet: Sheet, found: dict[str, int], schema: Schema, source: Source, findings: Findings
) -> Table:
    headers = {name: str(sheet.header[at]).strip() for name, at in found.items()}
    table = Table(source.name, schema, sheet.rows, {}, headers, True, sheet.matrix, sheet.metadata)
    cells = {name: sheet.columns[at] for name, at in found.items()}
    if schema.open:
        cells = {
            name: np.where(column == "NaN", "", column.astype(object))
            for name, column in cells.items()
        }
    numeric = [name for name in cells if schema[name].kind == "number"]
    usual = sheet.delimiter != ";" and source.decimal != ","
    readings = {name: read_numbers(cells[name], point_is_usual=usual) for name in numeric}
    marks = {mark for reading in readings.values() for mark in reading.marks}
    if usual and marks == {","}:
        readings = {name: read_numbers(cells[name], point_is_usual=False) for name in numeric}
    for name in cells:
        column = schema[name]
        if name in readings:
            shown = readings[name].marks or marks
            mark = next(iter(shown)) if len(shown) == 1 else source.decimal
            mark = mark or ("." if sheet.standard or sheet.delimiter == "," else None)
            table.columns[name] = _numbers(
                table, column, cells[name], readings[name], mark, findings
            )
            empty = ~readings[name].filled
        elif column.kind == "boolean":
            table.columns[name] = _booleans(table, name, cells[name], findings)
            empty = np.zeros(len(table), bool)
        else:
            table.columns[name] = _ids(cells[name], sheet.typed)
            empty = table.columns[name].codes < 0
        if column.required and not column.may_be_empty:
            table.report(findings, name, empty, "is empty or NaN, but needs a value")
    return table.take(table.columns["trips"] != 0) if sheet.matrix else table


def _numbers(
    table: Table,
    column: Field,
    cells: np.ndarray,
    readings: Readings,
    mark: str | None,
    findings: Findings,
) -> np.ndarray:
    def report(where: np.ndarray, fault: str) -> None:
        table.report(findings, column.name, where, lambda at: f"{_shown(cells[at])} {fault}")
        values[where] = math.nan

    values = readings.values(mark or ".")
    unread = readings.filled & np.isnan(values)
    formula = np.zeros(len(cells), bool)
    formula[unread] = [str(cell).startswith("=") for cell in cells[unread]]
    report(formula, "is a formula with no saved value; open the file in a spreadsheet and save it")
    report(unread & ~formula, "is not a number")
    if mark is None:
        report(
            readings.open,
            'may have a decimal mark or a thousands separator; set decimal = "." or '
            'decimal = "," under [files]',
        )
    if re.search(r"%|percent", table.headers[column.name], re.IGNORECASE):
        values /= [1 if "%" in str(cell) else 100 for cell in cells]
    for where, fault in column.faults(values):
        report(where, fault)
    return values


def _shown(cell: Any) -> str:
    plain_number = isinstance(cell, str) and re.fullmatch(r"[-+.\deE]{1,30}|inf", cell)
    return cell if plain_number else quoted(cell)


def _booleans(table: Table, column: str, cells: np.ndarray, findings: Findings) -> np.ndarray:
    codes, distinct = factorize(cells)
    values = np.array([_TRUTH.get(str(cell).strip().lower(), -1) for cell in [*distinct, ""]])[
        codes
    ]
    table.report(
        findings, column, values < 0, lambda at: f"{quoted(cells[at])} is not true or false"
    )
    return np.where(values < 0, math.nan, values)


def id_label(cell: Any) -> Any:
    """An id as plain Python: a whole number loses its `.0`."""
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return int(cell) if isinstance(cell, Integral) or float(cell).is_integer() else float(cell)  # type: ignore[call-overload]
    return str(cell)


def id_text(label: Any) -> str:
    text = str(label).strip()
    return text if text.isascii() else normalize("NFC", text.replace("\u200b", ""))


def _ids(cells: np.ndarray, typed: bool) -> Ids:
    codes, distinct = factorize(cells)
    labels = [cell if type(cell) in (str, int) else id_label(cell) for cell in distinct]
    texts = [id_text(label) for label in labels]
    if "" in texts or len(set(texts)) < len(texts):
        given = dict(zip(reversed(texts), reversed(labels), strict=True))
        position = {text: at for at, text in enumerate(filter(None, dict.fromkeys(texts)))}
        codes = np.array([position.get(text, -1) for text in [*texts, ""]])[codes]
        texts, labels = list(position), [given[text] for text in position]
    return Ids(codes, texts, labels if typed else None)
