"""The decorator for loops that run for every curve."""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """Compile on first use and keep the result on disk. Division by zero gives NaN or inf."""
    try:
        return cast(_Function, njit(cache=True, error_model="numpy", nogil=True)(function))
    except RuntimeError:  # no folder to cache in, as in a read-only container
        return cast(_Function, njit(error_model="numpy", nogil=True)(function))
