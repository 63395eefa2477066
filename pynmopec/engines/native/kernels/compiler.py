"""How kernels are compiled, and where the machine code is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> Path | None:
    """The first writable place for machine code, never the install folder.

    Numba only notices changes to a function's own file, while kernels call across files; so the
    folder is named after all of their sources.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = f"kernels-{hashlib.sha256(sources).hexdigest()[:16]}"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for base in (Path(chosen) if chosen else None, platformdirs.user_cache_path("pynmopec")):
        if base is not None and _is_writable(base / name):
            return base / name
    return _private_temporary_folder(name)


def _private_temporary_folder(name: str) -> Path | None:
    # The cache holds code that we run, so in a shared folder it must be ours alone.
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir()) / f"pynmopec-{user}-{name}"
    if not _is_writable(folder):
        return None
    status = folder.lstat()
    return folder if user is None or (status.st_uid == user and not status.st_mode & 0o22) else None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


CACHE_FOLDER = _cache_folder()

_OPTIONS = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Sums may be reordered so that they vectorise; infinities keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
}


def is_cached() -> bool:
    return CACHE_FOLDER is not None and any(CACHE_FOLDER.glob("*/*.nbc"))


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls. It is cached, and releases the GIL."""
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(CACHE_FOLDER)
    try:
        cache = CACHE_FOLDER is not None
        return cast(Function, numba.njit(cache=cache, nogil=True, _nrt=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def kernel(function: Function) -> Function:
    """Compile a kernel that only other kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=True, **_OPTIONS)(function))


def leaf(function: Function) -> Function:
    """Like `kernel`, for one that allocates nothing and so needs no reference counts."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A `leaf` for inner loops, where handing over its named tuples would cost more than it does."""
    options = {"no_cpython_wrapper": True, "_nrt": False, "forceinline": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))
