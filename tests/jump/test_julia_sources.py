"""The Julia package, as far as it can be checked without Julia."""

import json
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
import tree_sitter_julia
from tree_sitter import Language, Parser

CHECKOUT = Path(__file__).parents[2]
SOURCES = sorted((CHECKOUT / "julia").rglob("*.jl"))
PROJECT = tomllib.loads((CHECKOUT / "julia/Project.toml").read_text())
FIND_OURS = """
import json, juliapkg.deps, pynmopec
_, packages = juliapkg.deps.find_requirements()
print(json.dumps([pynmopec.__file__, *(p.path for p in packages if p.name == "NMOPEC")]))
"""


def faulty_lines(source):
    def walk(node):
        if node.is_error or node.is_missing:
            yield node.start_point.row + 1
        for child in node.children:
            yield from walk(child)

    return list(walk(Parser(Language(tree_sitter_julia.language())).parse(source).root_node))


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_every_julia_file_parses(path):
    assert faulty_lines(path.read_bytes()) == []


def test_the_parser_notices_a_missing_end():
    assert faulty_lines(b"function f(x)\n    for i in x\n        g(i)\nend\n")


@pytest.mark.parametrize("entry", ["src/NMOPEC.jl", "test/runtests.jl"])
def test_every_julia_file_is_included(entry):
    entry = CHECKOUT / "julia" / entry
    included = re.findall(r'include\("(.+)"\)', entry.read_text(encoding="utf-8"))
    assert {entry.name, *included} == {path.name for path in entry.parent.glob("*.jl")}


def test_juliapkg_names_the_package_and_every_dependency_is_bounded():
    declared = json.loads((CHECKOUT / "juliapkg.json").read_text())
    assert declared["packages"][PROJECT["name"]]["uuid"] == PROJECT["uuid"]
    assert declared["julia"] == PROJECT["compat"]["julia"]
    assert PROJECT["deps"].keys() <= PROJECT["compat"].keys()


def test_juliapkg_finds_the_package_in_an_installed_wheel(tmp_path):
    build = ["wheel", "--no-deps", "--no-index", "--no-build-isolation", "--wheel-dir", tmp_path]
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    subprocess.run([*pip, *build, CHECKOUT], check=True, capture_output=True)
    installed = tmp_path / "site-packages"
    with zipfile.ZipFile(next(tmp_path.glob("pynmopec-*.whl"))) as wheel:
        wheel.extractall(installed)
    others = [p for p in sys.path if p and not Path(p).resolve().is_relative_to(CHECKOUT)]
    others += [p for p in sys.path if p.endswith("site-packages")]
    script = f"import sys; sys.path[:] = {[str(installed), *others]!r}" + FIND_OURS
    found = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    module, package = map(Path, json.loads(found.stdout.splitlines()[-1]))
    assert module.parent == installed / "pynmopec"
    assert package == installed / "pynmopec/julia"
    assert (package / "Project.toml").is_file()
    assert len(list(package.rglob("*.jl"))) == len(SOURCES)
