"""Read a joint's specification from a file, and refuse one that could not be acted on."""

from pathlib import Path

from tqml.analysis.catalogue import FEATURE_NAMES
from tqml.errors import InputError, TooLargeError
from tqml.joint import ESTIMATES, Joint
from tqml.mechanics.parts import resolve
from tqml.readers.text import decode
from tqml.specification import Specification, suggest

MAX_BYTES = 100_000


def read_specification(path: Path) -> tuple[str, Specification]:
    """Return the file's text and what it states."""
    source = str(path)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", source) from None
    return parse_specification(data, source)


def parse_specification(data: bytes, source: str) -> tuple[str, Specification]:
    """As `read_specification`, for what was uploaded or typed."""
    if len(data) > MAX_BYTES:
        raise TooLargeError(f"a specification has at most {MAX_BYTES:,} bytes", source)
    text = decode(data, source).replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\xa0", " ")  # pasted from a page or a document
    spec = Specification.from_toml(text, source)
    known = (*FEATURE_NAMES, *ESTIMATES)
    for name in spec.limits:
        if name not in known:
            hint = suggest(name, known) or "; see docs/features.md"
            raise InputError(f"limits.{name} is no feature or estimate{hint}", source)
    try:
        resolve(spec)
    except InputError as error:
        raise InputError(error.cause, source) from None
    return text, spec


def unmeetable_limits(joint: Joint) -> list[str]:
    """Return the limits on estimates that this joint lacks, which every curve would break."""
    parts = resolve(joint.spec or Specification())
    has_force = joint.calibration or parts.fastener or parts.force_n_per_deg
    has_friction = parts.fastener and (joint.calibration or parts.force_n_per_deg)
    return [
        name
        for name in ESTIMATES
        if name in joint.limits and not (has_force if name == "clamp_force_n" else has_friction)
    ]
