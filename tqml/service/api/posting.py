"""The routes by which a line sends curves."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Path, Request, Response

from tqml.curve import Curve
from tqml.errors import InputError, UnavailableError
from tqml.readers import NoCurveError, ReadOptions
from tqml.service.api import bodies, schemas
from tqml.service.api.batches import batch_curves
from tqml.service.api.intake import Results
from tqml.service.dependencies import Service, TheService, service_of
from tqml.service.http import problems
from tqml.service.http.access import require_line
from tqml.store.records import Receipt
from tqml.tags import check_tags, parse_tag

router = APIRouter(prefix="/v1", tags=["Send curves"])

# Described here and read by `_overrides`: as arguments, they would cost every curve a validation.
_JOINT = {
    "name": "joint",
    "in": "query",
    "required": False,
    "description": "Overrides the joint or program that the body names.",
    "schema": {"anyOf": [{"type": "string"}, {"type": "null"}]},
}
_TAG = {
    "name": "tag",
    "in": "query",
    "description": "A tag for each curve, as `station:OP10`. It overrides the body's.",
    "schema": {"type": "array", "items": {"type": "string"}},
}


def _described(body: dict[str, Any], answer: Any) -> dict[str, Any]:
    return {"response_model": answer, "openapi_extra": body | {"parameters": [_JOINT, _TAG]}}


@router.post("/verdicts", **_described(schemas.CURVE_BODY, schemas.Verdict))
async def judge_curve(request: Request) -> Response:
    """Judge a curve, store it, and only then answer. A retry gets the stored verdict.

    A NOK without a usable curve is stored and answered too.
    """
    await require_line(request)
    service = service_of(request)  # on this busy route, solving a dependency costs too much
    found: Curve | NoCurveError
    try:
        found = bodies.one_curve(await request.body(), *_overrides(request, service))
    except NoCurveError as error:
        if error.controller_result != "nok":
            raise
        found = error
    [result] = await service.intake.accept([found])
    if isinstance(result, Exception):
        raise result
    return _verdict(request, result)


@router.post("/batches", **_described(schemas.BATCH_BODY, schemas.BatchResults))
async def judge_batch(request: Request, service: TheService) -> Response:
    """Judge and store a list of curves. One that cannot be judged does not stop the others."""
    await require_line(request)
    joint, options = _overrides(request, service)
    found = await asyncio.to_thread(batch_curves, await request.body(), joint, options)
    return _items(await _accept(service, found, ("nok",)))


_PUSH = _described(schemas.REXROTH_BODY, schemas.Verdict | schemas.BatchResults | schemas.Kept)


@router.post("/rexroth", **_PUSH)
@router.post("/rexroth/", include_in_schema=False)
async def take_rexroth_push(request: Request, service: TheService) -> Response:
    """Take a Rexroth controller's HTTP push, of any content type.

    Several spindles are answered like a batch, and a result without a graph is stored without a
    curve. The controller expects 200 and reads no answer, so a body that cannot be judged is
    kept under `/v1/unreadable` and gets 200 too.
    """
    await require_line(request)
    body = await request.body()
    results: Results
    try:
        found = bodies.pushed_curves(body, *_overrides(request, service))
        results = await _accept(service, found, ("ok", "nok"))
    except (UnavailableError, MemoryError):
        raise
    except Exception as error:
        results = [error]
    faults = [result for result in results if isinstance(result, Exception)]
    for fault in faults:
        if isinstance(fault, UnavailableError):
            raise fault
    if faults or not results:
        cause = "; ".join(map(str, faults[:3])) or "the body holds no tightening"
        sender = request.client.host if request.client else "an unknown address"
        source = f"Rexroth push by {request.state.caller.name} at {sender}"
        key = await asyncio.to_thread(service.ingest.keep_unreadable, body, source, cause)
        if len(faults) == len(results):
            return _json(orjson.dumps({"unreadable_key": key, "cause": cause}))
    if len(results) == 1 and isinstance(results[0], Receipt):
        return _verdict(request, results[0])
    return _items(results)


@router.post("/rexroth/{token}", **_PUSH)
@router.post("/rexroth/{token}/", include_in_schema=False)
async def take_rexroth_push_with_token(
    request: Request,
    service: TheService,
    token: Annotated[str, Path(description="A token. It is never logged.")],
) -> Response:
    """The same, for controllers that cannot send a header."""
    return await take_rexroth_push(request, service)  # the middleware has read the token


def _overrides(request: Request, service: Service) -> tuple[str | None, ReadOptions]:
    """Return the joint that the address names, and the options with its tags."""
    query, options = request.query_params, service.reading
    if tags := query.getlist("tag"):
        options = replace(options, tags=check_tags(dict(map(parse_tag, tags))))
    return query.get("joint"), options


async def _accept(
    service: Service, found: Sequence[Curve | InputError], without_curve: tuple[str, ...]
) -> Results:
    """Store the curves, and those tightenings without one that have one of these results."""
    taken = {
        number: item
        for number, item in enumerate(found)
        if isinstance(item, Curve)
        or (isinstance(item, NoCurveError) and item.controller_result in without_curve)
    }
    results = dict(zip(taken, await service.intake.accept([*taken.values()]), strict=True))
    refused = {n: item for n, item in enumerate(found) if isinstance(item, InputError)}
    return [results[n] if n in results else refused[n] for n in range(len(found))]


def _verdict(request: Request, receipt: Receipt) -> Response:
    verdict = receipt.verdict
    request.state.logged = {"joint": verdict.joint, "id": verdict.id, "verdict": verdict.verdict}
    return _json(receipt.verdict_json)


def _items(results: Results) -> Response:
    return _json(orjson.dumps({"items": [_item(result) for result in results]}))


def _item(result: Receipt | Exception) -> dict[str, Any]:
    if isinstance(result, Exception):
        return {"verdict": None, "problem": problems.document(*problems.describe(result))}
    return {"verdict": orjson.Fragment(result.verdict_json), "problem": None}


def _json(content: str | bytes) -> Response:
    return Response(content, media_type="application/json")
