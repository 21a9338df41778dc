"""Templates to pages."""

from http import HTTPStatus
from typing import Any

import jinja2
import orjson
from fastapi import Request
from fastapi.responses import HTMLResponse

from tqml.reports.kinds import majority_defect
from tqml.service.dependencies import service_of
from tqml.service.http.addresses import link
from tqml.service.workbench import wording
from tqml.service.workbench.assets import asset_url
from tqml.service.workbench.common import SERIES_COLOURS
from tqml.units import unit_symbols

_HEADERS = {
    # Nothing loads from elsewhere, and text that escaped its escaping would not run.
    # Plotly styles its charts inline.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'self'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
}
_HEADLINES = {
    403: "Not allowed",
    404: "Not found",
    409: "That cannot be done",
    422: "This address cannot be used",
    503: "Not available now",
}


def _dumps(value: object, **_: object) -> str:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()


_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals |= {
    "asset": asset_url,
    "link": link,
    "majority_defect": majority_defect,
    "unit_symbols": unit_symbols,
    "OUTCOMES": wording.OUTCOMES,
    "SERIES_COLOURS": SERIES_COLOURS,
}
_templates.filters |= wording.FILTERS
_templates.policies["json.dumps_function"] = _dumps


def page(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    """Render a page. The navigation stays with the ``joint`` among the values."""
    caller = request.state.caller
    frame = {
        "engineer": caller.name if caller and caller.role == "engineer" else None,
        "signed_in": service_of(request).access.needs_tokens,
        "joint": None,
    }
    return HTMLResponse(_templates.get_template(template).render(frame | values), status, _HEADERS)


def error_page(request: Request, status: int, detail: str) -> HTMLResponse:
    headline = _HEADLINES.get(status, HTTPStatus(status).phrase)
    if detail == HTTPStatus.NOT_FOUND.phrase:
        detail = "there is no page at this address"
    return page(request, "error.html", status, headline=headline, detail=detail)
