"""What is saved comes back, and a damaged or foreign folder is explained."""

import csv
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support.checks import assert_same_equilibrium, files_in
from support.specs import diamond, map_tables, table, write_case

import pynmopec

FORMAT_1 = Path(__file__).parent / "format-1"
AWKWARD = ["=1+1", "+x", "-x", "@x", "'=x", "'plain", "007", "NA", "nan", 'a,"b"', "a;=b", "Zürich"]


@pytest.fixture
def out(every_option, tmp_path):
    return every_option.save(tmp_path / "out")


def edit_table(path, change):
    change(pd.read_csv(path, dtype=str)).to_csv(path, index=False)


def edit_summary(folder, **changes):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def assert_same_tables(loaded, result):
    for name in ("market", "investment", "links", "choices", "sites", "scenarios"):
        pd.testing.assert_frame_equal(
            getattr(loaded, name), getattr(result, name), check_exact=True
        )


def test_a_result_comes_back_exactly(every_option, out, tmp_path):
    loaded = pynmopec.load_result(out)
    assert_same_tables(loaded, every_option)
    assert loaded.certificate == every_option.certificate == pynmopec.verify("every-option", out)
    assert loaded.objectives == every_option.objectives
    assert files_in(loaded.save(tmp_path / "again")) == files_in(out)


@pytest.mark.parametrize("sites", [AWKWARD, [3, -1, 20]], ids=["text", "numbers"])
def test_ids_stay_text_in_a_spreadsheet_and_come_back_unchanged(sites, tmp_path):
    spec = diamond()
    spec["sites"]["table"] = pd.DataFrame({"site": sites, "node": "north"})
    spec["investors"][0]["name"] = "=cmd|' /C calc'!A0"
    case = write_case(tmp_path / "case", spec)
    result = pynmopec.solve(case, choices=True)
    loaded = pynmopec.load_result(result.save(tmp_path / "out"))
    assert_same_tables(loaded, result)
    assert list(map(str, loaded.sites.site)) == list(map(str, sites))
    assert pynmopec.verify(case, loaded).worst <= 1e-6
    with (tmp_path / "out/investment.csv").open(encoding="utf-8", newline="") as file:
        cells = {cell for row in csv.reader(file) for cell in row[:2]} - {"-1"}
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)


def test_ids_of_mixed_types_and_unlimited_overrides_come_back(tmp_path):
    spec = diamond()
    spec["sites"]["table"] = pd.DataFrame({"site": [1, "two\nlines", 2.5], "node": "north"})
    case = pynmopec.Case(**spec)
    result = pynmopec.solve(case.with_overrides({"sites.max_capacity": float("inf")}))
    loaded = pynmopec.load_result(result.save(tmp_path))
    assert list(loaded.sites.site) == [1, "two\nlines", 2.5]
    assert loaded.overrides == {"sites.max_capacity": "inf"}
    assert pynmopec.verify(case, loaded) == result.certificate


def test_a_format_1_result_still_opens_and_matches_its_case():
    result = pynmopec.load_result(FORMAT_1 / "result")
    assert result.summary["fingerprint"].startswith("1:")
    assert result.overrides == {"utility.price": 0.04}
    assert len(result.choices) > 0
    assert pynmopec.verify(FORMAT_1 / "case", result).worst <= result.tolerance
    case = pynmopec.load_case(FORMAT_1 / "case", overrides=result.overrides)
    assert_same_equilibrium(pynmopec.solve(case, tolerance=1e-8), result)


def test_a_folder_with_only_the_required_keys_opens(out):
    path = out / "summary.json"
    keys = "format engine method converged tolerance certificate objectives seconds warnings"
    summary = json.loads(path.read_text())
    path.write_text(json.dumps({key: summary[key] for key in keys.split()}))
    assert pynmopec.verify("every-option", out).worst <= 1e-8
    with pytest.raises(pynmopec.InputError, match="has no scenario 'off-peak'"):
        pynmopec.verify("paper-base", out)


def test_rows_may_be_sorted_in_a_spreadsheet(every_option, out):
    for name in ("market.csv", "links.csv", "investment.csv"):
        edit_table(out / name, lambda rows: rows.sample(frac=1, random_state=0))
    assert pynmopec.verify("every-option", out) == every_option.certificate


@pytest.mark.parametrize(
    ("file", "column"),
    [
        ("links.csv", "flow"),
        ("market.csv", "price"),
        ("market.csv", "supply"),
        ("market.csv", "capacity"),
        ("investment.csv", "capacity"),
    ],
)
def test_verify_rejects_an_edited_number(file, column, out):
    def raise_second_row(rows):
        rows.loc[1, column] = str(1.001 * float(rows.loc[1, column]))
        return rows

    edit_table(out / file, raise_second_row)
    assert pynmopec.load_result(out).converged
    assert pynmopec.verify("every-option", out).worst > 1e-6


def test_the_fingerprint_ignores_formatting_but_not_meaning(tmp_path):
    result = pynmopec.solve(write_case(tmp_path / "plain", diamond()))
    spec = map_tables(diamond(), lambda frame: frame.iloc[:, ::-1])
    halves = [("west", "east", 50), ("east", "west", 60), ("west", "east", 50), ("west", "west", 0)]
    spec["users"][0]["trips"] = table("origin destination trips", *halves)
    spec["sites"]["existing_capacity"] = 0
    retyped = write_case(tmp_path / "retyped", spec)
    for path in retyped.iterdir():
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert pynmopec.verify(retyped, result).worst <= 1e-6
    spec["network"]["links"].loc[7, "capacity"] = 80.01
    with pytest.raises(pynmopec.InputError, match="fingerprint"):
        pynmopec.verify(write_case(tmp_path / "changed", spec), result)


def test_a_newer_format_is_refused_by_name_and_kept(every_option, out):
    edit_summary(out, format=2)
    before = files_in(out)
    for action in (pynmopec.load_result, every_option.save):
        with pytest.raises(pynmopec.InputError, match="format 2"):
            action(out)
    assert files_in(out) == before


def rewrite(file, change):
    return lambda out: (out / file).write_bytes(change((out / file).read_bytes()))


def lines(file, change):
    return rewrite(file, lambda data: b"".join(change(data.splitlines(keepends=True))))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "no result folder"),
        (lambda out: (out / "summary.json").unlink(), "has no summary.json"),
        (lambda out: (out / "links.csv").unlink(), "links.csv"),
        (lambda out: edit_summary(out, tolerance="tight"), "tolerance cannot be 'tight'"),
        (lambda out: edit_summary(out, certificate=[]), "certificate cannot be"),
        (rewrite("summary.json", lambda data: data[:100]), "summary.json is damaged"),
        (rewrite("summary.json", lambda data: b"[]"), "not the summary"),
        (rewrite("market.csv", lambda data: data.replace(b",", b";")), "with semicolons"),
        (rewrite("market.csv", lambda data: b""), "market.csv is damaged"),
        (rewrite("market.csv", lambda data: b"\xff\xfe" + data), "market.csv is damaged"),
        (rewrite("market.csv", lambda data: data.replace(b"price", b"cost")), "lacks price"),
        (lines("market.csv", lambda rows: rows[:-1]), "no row for scenario 'holiday' and site"),
        (lines("links.csv", lambda rows: rows[:1] + rows[2:]), "no row for scenario 'off-peak'"),
        (lines("market.csv", lambda rows: rows + rows[1:2]), "row 26: this scenario and site"),
        (lines("investment.csv", lambda rows: [rows[0], b"mall,x,lots,0"]), "row 2: capacity"),
        (lines("investment.csv", lambda rows: [rows[0], b"mall,x,1"]), "row 2: profit"),
        (lines("investment.csv", lambda rows: [rows[0], b",x,1,0"]), "row 2: site is empty"),
        (lines("investment.csv", lambda rows: [rows[0], b"mall,x,1,0,9"]), "investment.csv is"),
        (lines("investment.csv", lambda rows: [rows[0], b"mall,x,1,0"]), "'x' cannot build"),
    ],
)
def test_damage_is_explained(damage, message, out):
    damage(out)
    with pytest.raises(pynmopec.InputError, match=message):
        pynmopec.verify("every-option", out)
