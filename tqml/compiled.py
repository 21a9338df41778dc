"""The decorator for loops that run for every curve, and the cache of their machine code.

Numba builds called functions and constants into a kernel, yet watches only the kernel's own file.
So a kernel is kept in a folder that is named after the text of its module and of all that the
module imports from its package. Installations with the same text share that folder.
"""

import hashlib
import logging
import os
import re
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import numba
import numpy as np
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., object])

_FOLDER = "tqml-kernels"
_KEEP_UNUSED_S = 30 * 86_400  # long enough to go back to the release before
# Parsing whole modules would slow every start, and a match too many does no harm.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\((?:#.*\n|[^)#])*\)|.*)", re.MULTILINE)
# Numba's own order, for a function that another thread decorates while ours is being decorated.
_USUAL_LOCATORS = (
    "UserProvidedCacheLocator,InTreeCacheLocator,UserWideCacheLocator,"
    "IPythonCacheLocator,ZipCacheLocator"
)

_log = logging.getLogger(__name__)
_config: Any = numba.config
_configuring = threading.Lock()
_kernels: dict[object, Path | None] = {}  # each function, and the folder that keeps its code


def compiled(function: _Function) -> _Function:
    """Compile on first use and keep the result on disk. Division by zero gives NaN or inf."""
    return _compile(function)


def compiled_checked(function: _Function) -> _Function:
    """Like `compiled`, for loops over bytes from outside: a wrong index raises IndexError."""
    return _compile(function, boundscheck=True)


def _compile(function: _Function, **options: bool) -> _Function:
    if _config.DISABLE_JIT:
        return function
    jit = partial(numba.njit, error_model="numpy", nogil=True, **options)
    folder = _kernels[function] = _writable_folder(function)
    if folder is None:
        return cast(_Function, jit()(function))
    with _configuring:
        theirs = _config.CACHE_LOCATOR_CLASSES
        _config.CACHE_LOCATOR_CLASSES = f"{__name__}._Locator,{theirs or _USUAL_LOCATORS}"
        try:
            kernel = jit(cache=True)(function)
        finally:
            _config.CACHE_LOCATOR_CLASSES = theirs
    # Numba calls this once for each new set of argument types, so calls cost nothing more.
    kernel.compile = partial(_load_or_compile, kernel, kernel.compile, folder)
    return cast(_Function, kernel)


class _Locator:
    """Tells Numba where a kernel is kept: see its setting ``NUMBA_CACHE_LOCATOR_CLASSES``."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @classmethod
    def from_function(cls, function: object, _file: str) -> Self | None:
        folder = _kernels.get(function)
        return cls(folder) if folder else None

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._folder.parent.name

    def get_disambiguator(self) -> str:
        return "0"  # the folder holds one function


def _writable_folder(function: Any) -> Path | None:
    package = sys.modules[function.__module__.partition(".")[0]]
    try:
        top = Path(package.__file__ or "").parent
        key = _source_key(top.parent, function.__module__)
    except (AttributeError, OSError):  # without the source, old code cannot be told from new
        return None
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    name = f"{function.__name__}-{function.__code__.co_firstlineno}"
    for root in filter(None, (_config.CACHE_DIR, top / "__pycache__", user_cache)):
        folder = Path(root).absolute() / _FOLDER / key / name
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            with suppress(OSError):
                os.utime(folder.parent)  # still in use
            return folder
    return None


@cache
def _source_key(root: Path, module: str) -> str:
    """Return a name that changes with anything that the module's kernels can be built from."""
    sources, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and (found := _read_module(root, name)):
            sources[name], imported = found
            waiting += imported
    if module not in sources:
        raise FileNotFoundError(module)
    versions = (numba.__version__, np.__version__, sys.version_info[:2])
    digest = hashlib.sha256(repr((versions, sorted(sources.items()))).encode())
    return f"{module.rpartition('.')[2]}-{digest.hexdigest()[:16]}"


@cache
def _read_module(root: Path, module: str) -> tuple[str, list[str]] | None:
    """Return a module's checksum, and the names it imports that may be modules of its package."""
    path = root.joinpath(*module.split("."))
    if (file := path / "__init__.py").is_file():
        package = module
    elif (file := path.with_suffix(".py")).is_file():
        package = module.rpartition(".")[0]
    else:
        return None
    text, imported = file.read_text(encoding="utf-8"), []
    for origin, listed in _IMPORT.findall(text):
        names = re.findall(r"\w+(?:\.\w+)*", listed)
        if origin:
            origin = resolve_name(origin, package)
            names = [origin, *(f"{origin}.{name}" for name in names)]
        imported += [n for n in names if n.partition(".")[0] == module.partition(".")[0]]
    return hashlib.sha256(text.encode()).hexdigest(), imported


def _load_or_compile(kernel: Any, build: Callable[[Any], Any], folder: Path, types: Any) -> Any:
    # Numba runs whatever it finds, and damaged machine code can end the process.
    try:
        intact = all(seal.exists() for seal in _seals(folder))
    except OSError:
        intact = False
    if not intact:
        shutil.rmtree(folder, ignore_errors=True)
    misses = kernel.stats.cache_misses.total()
    try:
        entry_point = build(types)
        if kernel.stats.cache_misses.total() > misses:
            _remove_unused(folder.parents[1])
            for seal in _seals(folder):
                seal.touch()
    except OSError as error:
        _say(f"Compiled code cannot be kept in {folder.parents[1]}: {error.strerror}.")
        shutil.rmtree(folder, ignore_errors=True)
        entry_point = build(types)  # only saving failed, so this finds the code in memory
    return entry_point


def _seals(folder: Path) -> Iterator[Path]:
    """Yield for each of Numba's files the empty file whose name vouches for its content."""
    for file in list(folder.glob("*.nb[ic]")):
        digest = hashlib.sha256(file.name.encode() + file.read_bytes())
        yield folder / f"{digest.hexdigest()[:16]}.seal"


@cache
def _remove_unused(root: Path) -> None:
    for folder in root.glob("*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _KEEP_UNUSED_S:
                shutil.rmtree(folder)


@cache
def _say(message: str) -> None:
    """Write once to stderr, or to the log of a program that has one, as the service does."""
    _log.warning(message)


class _ExplainWait(event.Listener):
    def on_start(self, started: Any) -> None:
        function = getattr(started.data["dispatcher"], "py_func", None)
        if function in _kernels:
            _say("Compiling tqml for this machine. The first use takes up to a minute.")
            if _kernels[function] is None:
                _say("Compiled code cannot be kept. Set NUMBA_CACHE_DIR to a writable folder.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _ExplainWait())
