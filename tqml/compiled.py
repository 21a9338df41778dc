"""The decorator for loops that run for every curve.

Numba notices a change only in a function's own file: after editing a function that another file
calls, delete the ``__pycache__`` folders.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import caching, runtime

_Function = TypeVar("_Function", bound=Callable[..., object])


class _Cache(caching.FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load without preparing the compiler, which takes a third of a second at every start."""
        try:
            runtime.rtsys.initialize(context)
            loaded = self._load_overload(signature, context)
        except (AttributeError, TypeError, OSError):  # this is not a public part of Numba
            loaded = super().load_overload(signature, context)
        if loaded is None:
            _explain_wait()
        return loaded


@cache
def _explain_wait() -> None:
    if sys.stderr and sys.stderr.isatty():
        print("Compiling for this machine, once; this takes about half a minute.", file=sys.stderr)


def compiled(function: _Function) -> _Function:
    """Compile on first use and keep the result on disk. Division by zero gives NaN or inf."""
    dispatcher = njit(error_model="numpy", nogil=True)(function)
    with suppress(RuntimeError):  # no folder to cache in, as in a read-only container
        dispatcher._cache = _Cache(function)
    return cast(_Function, dispatcher)
