"""The filters of a page, which are those of the API."""

from collections.abc import Callable, Coroutine
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute

from tqml.service.api.filters import Filters
from tqml.service.dependencies import TheStore
from tqml.service.workbench.wording import has_zone, kind, words
from tqml.store import summaries
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.verdict import DEFECTS, GOOD_LABEL

_NAMES = {field.name for field in fields(Query)} - {"tags", "after", "before"} | {"tag"}
_USUAL_TAGS = ("lot", "station", "tool", "spindle", "position", "shift")
_OFFERED_TAGS = 8
_OFFERED_VALUES = 200
_LOOKED_AT = 2000  # curves, to learn which tags vary


class FormRoute(APIRoute):
    """A page for which a form's blank field is the same as none."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def without_blanks(request: Request) -> Response:
            filled = [pair for pair in request.query_params.multi_items() if pair[1]]
            request.scope["query_string"] = urlencode(filled).encode()
            return await handle(Request(request.scope, request.receive))

        return without_blanks


@dataclass(frozen=True)
class Selection:
    """A query, its ``parameters`` for links, and what its form offers."""

    store: Store
    query: Query
    parameters: dict[str, list[str]]

    def but(self, **changes: Any) -> dict[str, Any]:
        return self.parameters | changes

    def given(self, name: str) -> str:
        return self.parameters.get(name, [""])[-1]

    @cached_property
    def tags(self) -> list[tuple[str, str, list[str]]]:
        """Each key with the value chosen and some to choose from, the usual keys first."""
        known = summaries.tag_keys(self.store)
        keys = [key for key in _USUAL_TAGS if key in known]
        keys = [*keys, *(key for key in known if key not in keys)][:_OFFERED_TAGS]
        chosen = dict(self.query.tags)
        return [
            (key, chosen.get(key, ""), summaries.tag_values(self.store, key, _OFFERED_VALUES))
            for key in dict.fromkeys([*keys, *chosen])
        ]

    @cached_property
    def varied_tags(self) -> list[str]:
        """The keys in which the joint's newest curves differ."""
        own = Query(joint=self.query.joint)
        counts = {
            key: summaries.tag_counts(self.store, key, own, _LOOKED_AT) for key, *_ in self.tags
        }
        return [key for key, values in counts.items() if len(values) > 1]

    @property
    def findings(self) -> list[tuple[str, str]]:
        return [(name, kind(name)) for name in summaries.finding_kinds(self.store)]

    @property
    def labels(self) -> list[tuple[str, str]]:
        own = summaries.label_names(self.store, self.query.joint) if self.query.joint else []
        return [(name, words(name)) for name in dict.fromkeys([GOOD_LABEL, *own, *DEFECTS])]

    @property
    def defects(self) -> list[tuple[str, str]]:
        return [(name, words(name)) for name in DEFECTS]

    @cached_property
    def has_zone(self) -> bool:
        """Whether a period is in the reader's zone. If not, it is by the controller's clock."""
        newest = self.store.find(Query(joint=self.query.joint), limit=1)
        return all(has_zone(row.recorded_at) for row in newest)


def _selection(request: Request, store: TheStore, query: Filters) -> Selection:
    given = request.query_params
    return Selection(store, query, {name: given.getlist(name) for name in given if name in _NAMES})


TheSelection = Annotated[Selection, Depends(_selection)]
