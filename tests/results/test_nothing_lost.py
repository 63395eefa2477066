"""Saving is all or nothing, and touches only a result's own files."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.checks import files_in
from support.specs import diamond, write_case

import pynmopec

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and resource limits")
NOTES = {"notes.txt": b"mine", "report.html": b"<p>mine</p>", "plots/map.png": b"mine"}


@pytest.fixture(scope="module")
def new():
    return pynmopec.solve("paper-base")


@pytest.fixture
def out(every_option, tmp_path):
    """A result with choices, among a user's own files."""
    folder = every_option.save(tmp_path / "out")
    (folder / "plots").mkdir()
    for name, content in NOTES.items():
        (folder / name).write_bytes(content)
    return folder


def test_a_new_result_replaces_the_old_one_and_nothing_else(new, out, tmp_path):
    new.save(out)
    assert files_in(out) == files_in(new.save(tmp_path / "deep/clean")) | NOTES
    assert "choices.csv" not in files_in(out)


def test_the_working_directory_can_take_a_result(new, out, monkeypatch):
    monkeypatch.chdir(out)
    new.save(".")
    assert pynmopec.load_result(".").name == new.name


def test_a_case_folder_keeps_its_links(new, tmp_path):
    case = write_case(tmp_path / "case", diamond())
    before = files_in(case)
    with pytest.raises(pynmopec.InputError, match=r"would overwrite links\.csv"):
        new.save(case)
    assert files_in(case) == before


@pytest.mark.parametrize("name", ["links.csv", "market.csv", "summary.json"])
def test_a_file_that_took_the_place_of_a_results_is_kept(name, new, out):
    (out / name).write_text("from_node,to_node,free_flow_time\n1,2,3\n")
    before = files_in(out)
    with pytest.raises(pynmopec.InputError, match=name):
        new.save(out)
    assert files_in(out) == before


def test_choices_that_the_result_did_not_write_are_kept(every_option, new, out, tmp_path):
    folder = new.save(tmp_path / "plain")
    shutil.copy(out / "choices.csv", folder)
    new.save(folder)
    assert (folder / "choices.csv").exists()
    assert pynmopec.load_result(folder).choices is None
    with pytest.raises(pynmopec.InputError, match=r"choices\.csv"):
        every_option.save(folder)


@pytest.mark.parametrize("name", ["notes.txt", "notes.txt/below"])
def test_a_file_is_not_a_folder(name, new, out):
    with pytest.raises(pynmopec.InputError, match="is not a folder"):
        new.save(out / name)
    assert (out / "notes.txt").read_bytes() == b"mine"


@posix_only
def test_a_kill_at_any_step_leaves_one_result_whole(every_option, new, out, tmp_path):
    script, trials = Path(__file__).with_name("save_and_die.py"), tmp_path / "trials"
    clean = new.save(tmp_path / "new")
    subprocess.run([sys.executable, script, clean, out, trials], check=True, timeout=300)
    whole = {every_option.name: every_option.save(tmp_path / "old"), new.name: clean}
    found = []
    for folder in sorted(trials.iterdir(), key=lambda path: int(path.name)):
        survivor = pynmopec.load_result(folder)
        found.append(survivor.name)
        assert files_in(survivor.save(tmp_path / "copy")) == files_in(whole[survivor.name])
        if survivor.name == every_option.name:
            assert files_in(out).items() <= files_in(folder).items()
        new.save(folder)
        assert files_in(folder) == files_in(clean) | NOTES
    switch = found.index(new.name)
    assert switch > 4
    assert found[switch:] == [new.name] * (len(found) - switch)


@posix_only
def test_a_write_that_runs_out_of_room_leaves_the_previous_result(new, out, tmp_path):
    script = (
        "import resource, sys, pynmopec; result = pynmopec.load_result(sys.argv[1]);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)); result.save(sys.argv[2])"
    )
    before = files_in(out)
    command = [sys.executable, "-c", script, new.save(tmp_path / "new"), out]
    run = subprocess.run(command, capture_output=True, text=True)
    assert "InputError: cannot write the result" in run.stderr
    assert files_in(out) == before


def test_a_full_disk_is_explained_and_leaves_no_trace(cli, out, monkeypatch, tmp_path):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = files_in(out)
    monkeypatch.setattr(os, "fsync", full)
    for folder in (out, tmp_path / "fresh"):
        run = cli("solve", "paper-base", "--out", folder, exit_code=2)
        assert os.strerror(errno.ENOSPC) in run.stderr
        assert "provider_profit" in run.stdout
    assert files_in(out) == before
    assert not (tmp_path / "fresh").exists()
