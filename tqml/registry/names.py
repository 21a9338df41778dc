"""A joint's name as MLflow knows it."""

import re
from urllib.parse import quote, unquote

CHAMPION = "champion"
JOINT_TAG = "tqml.joint"

# MLflow refuses "/" and ":", names that look like paths and blank names; "?" would end a
# models:/ address. A "%" is escaped only where it could be taken for an escape.
_REFUSED = re.compile(r"[/:?]|%(?=[0-9A-Fa-f]{2})|^\.(?=\.|$)|^\s|\s$")


def model_name(joint: str) -> str:
    """Return the registered model's name: the joint's own, unless MLflow would refuse it."""
    return _REFUSED.sub(lambda m: "%2E" if m[0] == "." else quote(m[0], safe=""), joint)


def experiment_name(joint: str) -> str:
    return f"tqml/{model_name(joint)}"


def joint_name(model: str) -> str:
    return unquote(model)
