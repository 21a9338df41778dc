"""tqml as a wheel, which each logged model carries.

The name tqml is not ours on the public index, so a requirement must never ask for it by name.
"""

import base64
import hashlib
import io
import zipfile
from functools import cache
from importlib import metadata
from pathlib import Path

import tqml

WHEEL_PATH = f"wheels/tqml-{tqml.__version__}-py3-none-any.whl"
_TAGS = "Wheel-Version: 1.0\nGenerator: tqml\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


@cache
def wheel() -> bytes:
    """Pack the code that is running. The same code gives the same bytes."""
    top, info = Path(tqml.__file__).parent, f"tqml-{tqml.__version__}.dist-info"
    files = {
        path.relative_to(top.parent).as_posix(): path.read_bytes()
        for path in sorted(top.rglob("*"))
        if "__pycache__" not in path.relative_to(top).parts and path.is_file()
    }
    lines = ["Metadata-Version: 2.1", "Name: tqml", f"Version: {tqml.__version__}"]
    lines += [f"Requires-Dist: {need}" for need in _needs()]
    files[f"{info}/METADATA"] = "\n".join([*lines, ""]).encode()
    files[f"{info}/WHEEL"] = _TAGS.encode()
    record = [f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items()]
    files[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _needs() -> list[str]:
    try:
        return [need for need in metadata.requires("tqml") or () if "extra ==" not in need]
    except metadata.PackageNotFoundError:  # a checkout that was never installed
        return []


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
