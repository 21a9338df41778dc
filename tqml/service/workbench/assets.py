"""Scripts and styles, served from the installed packages and cached for good."""

import gzip
import hashlib
import importlib.util
from functools import cache
from pathlib import Path

from fastapi import APIRouter, Request, Response

from tqml.errors import NotFoundError
from tqml.service.http.addresses import link

router = APIRouter(include_in_schema=False)

# Not the system's table: on Windows that may call a script plain text, which browsers refuse.
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@cache
def _files() -> dict[str, Path]:
    files = [*(Path(__file__).parent / "static").iterdir()]
    plotly = importlib.util.find_spec("plotly")  # importing it would take a second
    if plotly and plotly.origin:
        files.append(Path(plotly.origin).parent / "package_data" / "plotly.min.js")
    return {file.name: file for file in sorted(files) if file.suffix in _MEDIA_TYPES}


@cache
def _edition() -> str:
    digest = hashlib.sha256()
    for file in _files().values():
        digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


@cache
def _packed(name: str) -> bytes:
    return gzip.compress(_files()[name].read_bytes(), compresslevel=5, mtime=0)


def asset_url(name: str) -> str:
    """Return an address that changes whenever any of the files does."""
    return link(f"/static/{_edition()}/{name}")


@router.get("/static/{edition}/{name}")
def asset(request: Request, edition: str, name: str) -> Response:
    if name not in _files():
        raise NotFoundError(f"the workbench has no file named {name!r}")
    file = _files()[name]
    # During an upgrade, a page from one replica may ask another for its scripts.
    caching = "public, max-age=31536000, immutable" if edition == _edition() else "no-store"
    headers = {"Cache-Control": caching, "Vary": "Accept-Encoding"}
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(file.read_bytes(), 200, headers, _MEDIA_TYPES[file.suffix])
    headers["Content-Encoding"] = "gzip"
    return Response(_packed(name), 200, headers, _MEDIA_TYPES[file.suffix])
