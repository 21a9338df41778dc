"""Refuse arguments that no joint can have, by the argument's name."""

import math
from collections.abc import Callable
from functools import wraps
from numbers import Real
from typing import ParamSpec, TypeVar

from tqml.errors import InputError

_P = ParamSpec("_P")
_R = TypeVar("_R")
_MAY_BE_ZERO = ("_n", "_nm", "_deg", "_share", "poisson", "embedding_mm", "bore_mm")


def checked(formula: Callable[_P, _R]) -> Callable[_P, _R]:
    """Friction lies in [0, 1), loads and angles may be zero, and all else is positive."""

    @wraps(formula)
    def check_then_call(*args: _P.args, **values: _P.kwargs) -> _R:
        for name, value in values.items():
            if isinstance(value, bool) or not isinstance(value, Real):
                continue
            number = float(value)
            if name.startswith("mu_") or name == "load_factor":
                fits, wanted = 0 <= number < 1, "at least 0 and under 1"
            elif name.endswith(_MAY_BE_ZERO):
                fits, wanted = 0 <= number < math.inf, "finite and not negative"
            else:
                fits, wanted = 0 < number < math.inf, "finite and positive"
            if not fits:
                raise InputError(f"{name} must be {wanted}, not {number:g}")
        return formula(*args, **values)

    return check_then_call


def require_larger(**pair: float) -> None:
    """Refuse unless the first of two named values is the larger."""
    (large_name, large), (small_name, small) = pair.items()
    if large <= small:
        raise InputError(f"{large_name} ({large:g}) must be larger than {small_name} ({small:g})")


def ratio(capacity: float, load: float) -> float:
    """Return a safety factor, which is infinite without load."""
    return capacity / load if load else math.inf
