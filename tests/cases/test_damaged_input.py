"""Damaged and oversized input gives a result or the project's own error, and nothing else."""

import contextlib
import json
import os
import random
import subprocess
import sys

import h5py
import pandas as pd
import pytest
from case_files import TNTP_NETWORK, TNTP_TRIPS, copy_of_format_1, market, write
from test_network_formats import GMNS

import pynmopec
from pynmopec.problem.build import build_problem

ROUNDS = int(os.environ.get("PYNMOPEC_FUZZ_ROUNDS", "50"))
PIECES = [
    *(bytes([byte]) for byte in b",;\t\n\r\"'\\#~:<>[]{}=.-% \0\xff\xe9"),
    *b"nan inf -1 0 1e999 1e-320 1e59 true NA 1,234 Origin Total [] {} [[users]] [sites]".split(),
    b"9" * 5000,
    b"\xff\xfe",
    b"",
]


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        lines, words = data.split(b"\n"), data.replace(b",", b" ").split() or [b""]
        data = rng.choice(
            [
                data[:start] + rng.choice(PIECES) + data[start + rng.randrange(4) :],
                data.replace(rng.choice(words), rng.choice(PIECES + words), rng.choice([1, 99])),
                data.replace(rng.choice(lines) + b"\n", b""),
                data + rng.choice(lines) + b"\n",
                data[:start],
            ]
        )
    return data


def other_formats(tmp_path, kind):
    folder = tmp_path / kind
    settings = 'utility.price = 1\nnetwork.links = "{}"\nbackground.trips = "{}"\n'
    if kind == "gmns":
        return write(folder, **GMNS, case_toml=settings.format(".", "demand.csv"))
    write(folder, net_tntp=TNTP_NETWORK, case_toml=settings.format("net.tntp", "trips.x"))
    matrix = pd.DataFrame([[0, 5], [2, 0]], index=[1, 2], columns=["1", "2"])
    if kind == "tntp":
        point = {"id": "a", "geometry": {"type": "Point", "coordinates": [1, 2]}}
        more = 'network.nodes = "node.tntp"\nsites = "sites.json"\nscenarios.count = 2\n'
        write(
            folder,
            trips_x=TNTP_TRIPS,
            node_tntp="node x y\n1 0 0\n2 1 1\n3 2 2\n4 3 3\n",
            sites_json=json.dumps({"features": [point]}),
            case_toml=settings.format("net.tntp", "trips.x")
            + more
            + "scenarios.demand = { normal = [1, 2] }",
        )
    elif kind == "omx":
        with h5py.File(folder / "trips.x", "w") as file:
            file["data/all"], file["lookup/zone"] = matrix.to_numpy(), [1, 2]
    else:
        with (folder / "trips.x").open("wb") as file:
            getattr(matrix, f"to_{kind}")(file)
    return folder


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "kind", ["tables", "settings", "tntp", "gmns", "csv", "excel", "parquet", "omx"]
)
def test_fuzz(kind, tmp_path):
    plain = kind in ("tables", "settings")
    folder = copy_of_format_1(tmp_path) if plain else other_formats(tmp_path, kind)
    build_problem(pynmopec.load_case(folder))
    pattern = {"tables": "*.csv", "settings": "*.toml", "tntp": "*", "gmns": "*.csv"}.get(
        kind, "*.x"
    )
    files, rng, refused = sorted(folder.glob(pattern)), random.Random(kind), 0
    for _ in range(ROUNDS):
        path = rng.choice(files)
        original = path.read_bytes()
        path.write_bytes(damaged(original, rng))
        errors = (pynmopec.check(folder).severity == "error").any()
        refused += errors
        with pytest.raises(pynmopec.InputError) if errors else contextlib.nullcontext():
            build_problem(pynmopec.load_case(folder))
        path.write_bytes(original)
    assert refused


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
from pynmopec.cli import main
main(sys.argv[1:])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a memory cap and sparse files")
@pytest.mark.parametrize(
    ("setting", "size", "message"),
    [
        ("scenarios.count=1000000000", 0, "above the limit of 1,000,000"),
        ("scenarios.count=1000000", 0, "GB of memory, and the limit here is"),
        ("network.links={}", 20 * 10**9, "the limit is 1,000 MB"),
        ("network.links={}", 900 * 10**6, "GB of memory, and the limit here is"),
    ],
)
def test_limits_under_a_memory_cap(setting, size, message, tmp_path):
    with (tmp_path / "huge.csv").open("w") as file:
        file.write("from_node,to_node,free_flow_time\n" + "1,2,3\n" * 1000)
        file.truncate(size)
    command = ["solve", "paper-base", "--set", setting.format(tmp_path / "huge.csv")]
    run = subprocess.run(
        [sys.executable, "-c", CAPPED, *command], capture_output=True, text=True, check=False
    )
    assert run.returncode == 2
    assert message in run.stderr


def test_a_small_file_that_unpacks_to_too_much(tmp_path):
    with h5py.File(tmp_path / "huge.omx", "w") as file:
        file.create_dataset("data/all", (100_000, 100_000), float, chunks=(100, 100))
    with pytest.raises(pynmopec.InputError, match="10,000,000,000 cells"):
        market(users=tmp_path / "huge.omx")
