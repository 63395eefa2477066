"""Setting Julia up, which is all that may download, and saying what is there."""

import os
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType

from pynmopec.engines.jump import bridge
from pynmopec.engines.jump.runtime import (
    PACKAGE,
    Runtime,
    fault_of,
    find_runtime,
    juliacall_version,
    manifest,
    package_folder,
    users_runtime,
)
from pynmopec.errors import Error, NotInstalledError

_SHOWN = (PACKAGE, "JuMP", "MathOptInterface", "Ipopt", "Ipopt_jll", "PythonCall")
_ADD_PACKAGES = """
import Pkg
Pkg.develop(Pkg.PackageSpec(path = ARGS[1]))
Pkg.add(Pkg.PackageSpec(name = "PythonCall", version = VersionNumber(ARGS[2])))
Pkg.instantiate()
Pkg.precompile()
"""


@dataclass(frozen=True)
class JuliaStatus:
    """What there is of the JuMP engine's runtime."""

    installed: bool
    fault: str  # why the engine cannot start; empty where it can
    source: str  # the folder of the Julia package, whose src/model.jl is the model
    executable: str | None = None
    project: str | None = None
    versions: Mapping[str, str] = field(default_factory=dict)


def julia_status() -> JuliaStatus:
    """Say what is there of Julia and its packages. Reads files only: no Julia, no network."""
    source = str(package_folder())
    try:
        runtime = find_runtime()
    except NotInstalledError as error:
        return JuliaStatus(False, str(error), source)
    fault = fault_of(runtime)
    if runtime is None:
        return JuliaStatus(False, fault, source)
    packages = manifest(runtime.project)
    found = {"Julia": runtime.version, "juliacall": juliacall_version()}
    found |= {name: packages.get(name, {}).get("version") for name in _SHOWN}
    versions = MappingProxyType({name: version for name, version in found.items() if version})
    return JuliaStatus(not fault, fault, source, runtime.executable, str(runtime.project), versions)


def install_julia() -> JuliaStatus:
    """Download and set up what the JuMP engine lacks, and check that it starts.

    juliapkg finds or fetches Julia. Where juliacall's settings name a Julia and a project, the
    packages go into that project instead.
    """
    try:
        runtime = users_runtime() or _resolve()
        if fault_of(runtime):
            _add_packages(runtime)
    except Error:
        raise
    except Exception as error:  # juliapkg raises bare Exceptions, and those of urllib
        raise NotInstalledError(f"Julia could not be set up: {_cause(error)}") from error
    status = julia_status()
    if not status.installed:
        raise NotInstalledError(f"Julia could not be set up: {status.fault}")
    bridge.call("versions", [])
    return status


def _resolve() -> Runtime:
    """Have juliapkg provide Julia; offline, it leaves the packages out."""
    import juliapkg

    juliapkg.resolve(force=True)
    return Runtime(juliapkg.executable(), Path(juliapkg.project()), chosen_by_user=False)


def _add_packages(runtime: Runtime) -> None:
    import juliapkg

    environment = {"JULIA_PYTHONCALL_EXE": sys.executable, **os.environ}
    if juliapkg.offline(None):
        environment.setdefault("JULIA_PKG_OFFLINE", "true")
    runtime.project.mkdir(parents=True, exist_ok=True)
    command = [runtime.executable, f"--project={runtime.project}", "--startup-file=no"]
    arguments = [str(package_folder()), str(juliacall_version())]
    subprocess.run([*command, "-e", _ADD_PACKAGES, *arguments], env=environment, check=True)


def _cause(error: Exception) -> str:
    if isinstance(error, subprocess.CalledProcessError):
        return f"Julia ended with exit code {error.returncode}; its own message is above"
    return str(error)
