"""Asks a server what it offers, and shows what it sends. Nothing is stored."""

import asyncio
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from tqml.connectors.opc_ua import security
from tqml.connectors.opc_ua.results import Result, flatten, tightening_of
from tqml.connectors.opc_ua.session import LINK_ERRORS, Session, new_client, opened, words
from tqml.connectors.settings import ControllerSettings
from tqml.errors import InputError, UnavailableError, UsageError

_TICK_S = 0.05


def check(settings: ControllerSettings, wait_s: float, tell: Callable[[str], None]) -> list[str]:
    """Wait up to ``wait_s`` for one tightening, and return the problems found."""
    try:
        return asyncio.run(_check(settings, wait_s, tell))
    except LINK_ERRORS as error:
        return [f"No connection to {settings.address}: {words(error)}."]


def provide_certificates(settings: ControllerSettings, folder: Path) -> dict[str, Path]:
    """Make tqml's certificate unless it is there, and save the server's. Return their settings."""
    host = "".join(c if c.isalnum() or c in ".-" else "-" for c in settings.address.split("/")[2])
    names = {"certificate": "tqml.der", "private_key": "tqml-key.pem"}
    paths = {
        key: folder / name for key, name in (names | {"server_certificate": f"{host}.der"}).items()
    }
    try:
        shown = asyncio.run(_server_certificate(settings))
    except LINK_ERRORS as error:
        raise UnavailableError(f"no certificate from {settings.address}: {words(error)}") from None
    trusted = paths["server_certificate"]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if trusted.exists() and trusted.read_bytes() != shown:
            raise UsageError(
                f"the server shows another certificate than {trusted}; delete that first"
            )
        if not paths["certificate"].exists():
            security.make_certificate(paths["certificate"], paths["private_key"])
        trusted.write_bytes(shown)
    except OSError as error:
        raise UsageError(f"{error.filename or folder}: {error.strerror}") from None
    return paths


async def _server_certificate(settings: ControllerSettings) -> bytes:
    return await security.server_certificate(new_client(settings))


async def _check(
    settings: ControllerSettings, wait_s: float, tell: Callable[[str], None]
) -> list[str]:
    async with opened(settings) as session:
        problems = [session.risk] if session.risk else []
        tell(f"Connected to {session.identity or 'a server'}, {session.security}.")
        tell("Result events: granted.")
        can_replay = session.offers("RequestResults")
        tell(f"Results missed during a lost link: {'all' if can_replay else 'only the latest'}.")
        if not wait_s:
            return problems
        tell(f"Waiting up to {wait_s:g} s for a tightening ...")
        try:
            results = await _first_results(session, time.monotonic() + wait_s)
        except InputError as error:
            return [*problems, f"A result cannot be read: {error.cause}."]
    for tightening in map(tightening_of, results):
        reasons = tightening.report.reasons
        why = f" ({'; '.join(reasons)})" if reasons else ""
        program = tightening.program_name or tightening.program or "unknown"
        tell(f"Result {tightening.id}: {tightening.result or 'unknown'}{why}, program {program}.")
        if channels := tightening.channels:
            torque_nm = np.abs(np.asarray(channels["torque_nm"]))
            axes = " and ".join(n.split("_")[0] for n, v in channels.items() if v is not None)
            tell(f"Traces of {axes}: {len(torque_nm):,} samples, up to {torque_nm.max():.5g} N·m.")
        else:
            problems.append(f"Result {tightening.id}: {tightening.why_no_curve}.")
        problems += tightening.report.warnings
    return problems if results else [*problems, f"Waited {wait_s:g} s in vain for a tightening."]


async def _first_results(session: Session, deadline_s: float) -> list[Result]:
    found: list[Result] = []
    while not found and time.monotonic() < deadline_s:
        await asyncio.sleep(_TICK_S)
        await session.keep_alive()
        if session.events:
            results = flatten(await session.read(session.events.popleft().result))
            found = [result for result in results if not (result.is_group or result.is_partial)]
    for index, result in enumerate(found):
        if not result.has_trace and (fetched := await session.by_id(result.id)):
            found[index] = result.updated(next(flatten(fetched)))
    return found
