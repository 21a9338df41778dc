"""The routes by which a line sends curves."""

import asyncio
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Path, Query, Request, Response

from tqml.curve import Curve
from tqml.errors import UnavailableError
from tqml.service.api import bodies, schemas
from tqml.service.dependencies import Service, TheService
from tqml.service.http import problems
from tqml.service.http.access import require_line
from tqml.store.records import Receipt

router = APIRouter(prefix="/v1", tags=["Send curves"])

JointParameter = Annotated[
    str | None, Query(description="Overrides the joint or program that the body names.")
]


@router.post("/verdicts", response_model=schemas.Verdict, openapi_extra=schemas.CURVE_BODY)
async def judge_curve(
    request: Request, service: TheService, joint: JointParameter = None
) -> Response:
    """Judge a curve, store it, and only then answer. A retry gets the stored verdict."""
    await require_line(request)
    curve = bodies.one_curve(await request.body(), joint)
    return _json((await _accept(request, service, curve)).verdict_json)


@router.post("/batches", response_model=schemas.BatchResults, openapi_extra=schemas.BATCH_BODY)
async def judge_batch(
    request: Request, service: TheService, joint: JointParameter = None
) -> Response:
    """Judge and store a list of curves. One that cannot be judged does not stop the others."""
    await require_line(request)
    parsed = await asyncio.to_thread(bodies.many_curves, await request.body(), joint)
    accepted = iter(await service.intake.accept([c for c in parsed if isinstance(c, Curve)]))
    items = [_item(next(accepted) if isinstance(c, Curve) else c) for c in parsed]
    return _json(orjson.dumps({"items": items}))


_PUSH: dict[str, Any] = {
    "response_model": schemas.Verdict | schemas.Kept,
    "openapi_extra": schemas.REXROTH_BODY,
}


@router.post("/rexroth", **_PUSH)
@router.post("/rexroth/", include_in_schema=False)
async def take_rexroth_push(
    request: Request, service: TheService, joint: JointParameter = None
) -> Response:
    """Take a Rexroth controller's HTTP push, of any content type.

    The controller expects 200 and reads no answer, so a body that cannot be judged is kept
    under `/v1/unreadable` and gets 200 too.
    """
    await require_line(request)
    body = await request.body()
    try:
        curve = bodies.one_curve(body, joint)
        return _json((await _accept(request, service, curve)).verdict_json)
    except UnavailableError:
        raise
    except Exception as error:
        cause = str(error)
    sender = request.client.host if request.client else "an unknown address"
    source = f"Rexroth push by {request.state.caller.name} at {sender}"
    key = await asyncio.to_thread(service.ingest.keep_unreadable, body, source, cause)
    return _json(orjson.dumps({"unreadable_key": key, "cause": cause}))


@router.post("/rexroth/{token}", **_PUSH)
@router.post("/rexroth/{token}/", include_in_schema=False)
async def take_rexroth_push_with_token(
    request: Request,
    service: TheService,
    token: Annotated[str, Path(description="A token. It is never logged.")],
    joint: JointParameter = None,
) -> Response:
    """The same, for controllers that cannot send a header."""
    if service.access.needs_tokens:
        request.state.caller = await service.access.identify(token)
    return await take_rexroth_push(request, service, joint)


async def _accept(request: Request, service: Service, curve: Curve) -> Receipt:
    [result] = await service.intake.accept([curve])
    if isinstance(result, Exception):
        raise result
    verdict = result.verdict
    request.state.logged = {"joint": verdict.joint, "id": verdict.id, "verdict": verdict.verdict}
    return result


def _item(result: Receipt | Exception) -> dict[str, Any]:
    if isinstance(result, Exception):
        return {"verdict": None, "problem": problems.document(*problems.describe(result))}
    return {"verdict": orjson.Fragment(result.verdict_json), "problem": None}


def _json(content: str | bytes) -> Response:
    return Response(content, media_type="application/json")
