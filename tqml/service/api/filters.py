"""The parameters that choose stored verdicts, alike for lists, exports and judging again."""

import re
from datetime import datetime
from typing import Annotated, Literal

from fastapi import Depends, Query
from pydantic import BeforeValidator

from tqml.store import records
from tqml.tags import MAX_TAGS, parse_tag
from tqml.verdict import Outcome

_SPACED_ZONE = re.compile(r"(:[\d.]+) (\d\d:?\d\d)$")

# A "+" that was not escaped arrives as a space.
Time = Annotated[datetime, BeforeValidator(lambda text: _SPACED_ZONE.sub(r"\1+\2", text))]


async def _chosen(
    joint: str | None = None,
    id: str | None = None,
    part_id: str | None = None,
    verdict: Outcome | None = None,
    defect: str | None = None,
    finding: Annotated[str | None, Query(description="The kind of one of the findings.")] = None,
    controller_result: Literal["ok", "nok"] | None = None,
    tag: Annotated[
        tuple[str, ...],
        Query(max_length=MAX_TAGS, description="KEY:VALUE. Of several, all must match."),
    ] = (),
    label: Annotated[str | None, Query(description="The label that an engineer gave.")] = None,
    labelled: bool | None = None,
    has_curve: bool | None = None,
    acted_on: Annotated[bool | None, Query(description="Whether an action is on record.")] = None,
    recorded_since: Annotated[
        Time | None, Query(description="Tightened at or after this time.")
    ] = None,
    recorded_until: Annotated[Time | None, Query(description="Tightened before this time.")] = None,
    since: Annotated[Time | None, Query(description="Received at or after this time.")] = None,
    until: Annotated[Time | None, Query(description="Received before this time.")] = None,
) -> records.Query:
    return records.Query(
        joint=joint,
        id=id,
        part_id=part_id,
        verdict=verdict,
        defect=defect,
        finding=finding,
        controller_result=controller_result,
        tags=tuple(map(parse_tag, tag)),
        label=label,
        labelled=labelled,
        has_curve=has_curve,
        acted_on=acted_on,
        recorded_since=recorded_since,
        recorded_until=recorded_until,
        since=since,
        until=until,
    )


Filters = Annotated[records.Query, Depends(_chosen)]
