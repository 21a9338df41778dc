"""One session with a server: its result events, and its methods for earlier results."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua import Client, Node, ua

from tqml.connectors.opc_ua import JOINING_NAMESPACE, REPLAY_EVENT, RESULT_NAMESPACE
from tqml.connectors.opc_ua.model import Model
from tqml.connectors.opc_ua.security import secure
from tqml.connectors.opc_ua.structures import Structures
from tqml.connectors.settings import ControllerSettings
from tqml.errors import InputError, TqmlError, UnavailableError

# What a lost or refused connection raises.
LINK_ERRORS = (OSError, TimeoutError, ua.UaError, TqmlError)
_PUBLISH_MS = 100
_SESSION_MS = 60_000  # after a lost link, the server frees tqml's place this soon
_REPLAY_GAP_MS = 20.0
_QUEUE_EVENTS = 2000  # of about 50 kB; what overflows shows as a gap, and is asked for again
_PARTING_S = 2.0
_SEARCH_DEPTH = 4
_NO_TIME = datetime(1601, 1, 1, tzinfo=UTC)
_END_OF_TIME = datetime(9999, 1, 1, tzinfo=UTC)
_UNTRUSTED = "it does not trust tqml's certificate; add that to its trusted ones"
_LOG_IN = "it refuses the log-in; check user and password"
_REFUSALS = {
    **dict.fromkeys(("BadSecurityChecksFailed", "BadCertificateUntrusted"), _UNTRUSTED),
    **dict.fromkeys(
        ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid"), _LOG_IN
    ),
    "BadTooManySessions": "its places for clients are taken",
}


class Event(NamedTuple):
    result: Any  # as it came
    is_replay: bool


class Session:
    def __init__(self, client: Client, settings: ControllerSettings) -> None:
        self._client = client
        self._settings = settings
        self._structures = Structures(client)
        self._replay_type: ua.NodeId | None = None
        self._methods: list[tuple[Node, dict[str, ua.NodeId]]] = []  # of each joining system
        self._fault: str | None = None
        self._checked_s = time.monotonic()
        self.events: deque[Event] = deque(maxlen=_QUEUE_EVENTS)
        self.identity = self.security = ""
        self.risk: str | None = None

    @property
    def systems(self) -> int:
        return len(self._methods)

    def offers(self, method: str) -> bool:
        return any(method in methods for _, methods in self._methods)

    async def open(self) -> None:
        client = self._client
        self.security, self.risk = await secure(client, self._settings)
        await client.connect()
        namespaces = await client.get_namespace_array()
        if RESULT_NAMESPACE not in namespaces or JOINING_NAMESPACE not in namespaces:
            raise UnavailableError(
                "it is no joining system by OPC 40450-1, as it lacks the namespaces of IJT Base"
            )
        result_index, joining_index = map(namespaces.index, (RESULT_NAMESPACE, JOINING_NAMESPACE))
        self._replay_type = ua.NodeId(REPLAY_EVENT, joining_index)
        await self._structures.load(
            Model({RESULT_NAMESPACE: result_index, JOINING_NAMESPACE: joining_index})
        )
        await self._find_methods()
        with suppress(ua.UaStatusCodeError):
            build = await client.get_node(ua.ObjectIds.Server_ServerStatus_BuildInfo).read_value()
            told = (getattr(build, name, "") for name in ("ProductName", "SoftwareVersion"))
            self.identity = "".join(filter(str.isprintable, ", ".join(filter(None, told))))
        # No filter on the event's type: not all servers follow it to subtypes.
        wanted = ua.EventFilter()
        for name in (ua.QualifiedName("EventType"), ua.QualifiedName("Result", result_index)):
            wanted.SelectClauses.append(
                ua.SimpleAttributeOperand(
                    TypeDefinitionId=ua.NodeId(ua.ObjectIds.BaseEventType),
                    BrowsePath=[name],
                    AttributeId=ua.AttributeIds.Value,
                )
            )
        subscription = await client.create_subscription(_PUBLISH_MS, self)
        await subscription.subscribe_events(evfilter=wanted, queuesize=_QUEUE_EVENTS)

    def event_notification(self, event: Any) -> None:
        """Called by asyncua."""
        if event.Result is not None:
            self.events.append(Event(event.Result, event.EventType == self._replay_type))

    def status_change_notification(self, change: ua.StatusChangeNotification) -> None:
        """Called by asyncua."""
        if not change.Status.is_good():
            self._fault = "it hung up"

    async def keep_alive(self) -> None:
        """Raise an error if the connection is lost."""
        if self._fault:
            raise UnavailableError(self._fault)
        if time.monotonic() - self._checked_s > self._settings.keep_alive_s:
            await self.server_time()
            self._checked_s = time.monotonic()

    async def server_time(self) -> datetime:
        clock = self._client.get_node(ua.ObjectIds.Server_ServerStatus_CurrentTime)
        return await clock.read_value()

    async def read(self, result: Any) -> dict[str, Any]:
        plain = await self._structures.plain(result)
        if not isinstance(plain, dict) or not isinstance(plain.get("ResultMetaData"), dict):
            raise InputError("a result is of a type that the server does not describe")
        return plain

    async def latest(self) -> dict[str, Any] | None:
        return await self._get("GetLatestResult")

    async def by_id(self, result_id: str) -> dict[str, Any] | None:
        return await self._get("GetResultById", ua.Variant(result_id, ua.VariantType.String))

    async def replay(self, first: int = 0, last: int = 0, since: datetime | None = None) -> float:
        """Ask for results by number or by time. Return the seconds between their events."""
        outputs = await self._call(
            "RequestResults",
            *(ua.Variant(number, ua.VariantType.UInt64) for number in (first, last)),
            ua.Variant(since or _NO_TIME, ua.VariantType.DateTime),
            ua.Variant(_END_OF_TIME if since else _NO_TIME, ua.VariantType.DateTime),
            ua.Variant(_REPLAY_GAP_MS, ua.VariantType.Double),
        )
        return max((gap / 1000 for gap, *_ in outputs if isinstance(gap, float)), default=0)

    async def _get(self, method: str, *arguments: ua.Variant) -> dict[str, Any] | None:
        # A timeout of zero tells the server to keep no handle for the result.
        for outputs in await self._call(method, *arguments, ua.Variant(0, ua.VariantType.Int32)):
            with suppress(InputError, IndexError):
                result = await self.read(outputs[1])
                if result["ResultMetaData"].get("ResultId"):
                    return result
        return None

    async def _call(self, method: str, *arguments: ua.Variant) -> list[list[Any]]:
        """Return the outputs of each system that carries the method out."""
        outputs = []
        for node, methods in self._methods:
            if method in methods:
                # A method that hangs must not keep results away; `keep_alive` finds a dead link.
                with suppress(ua.UaStatusCodeError, TimeoutError):
                    outputs.append(await node.call_method(methods[method], *arguments))
        return [list(values) for values in outputs if isinstance(values, list | tuple) and values]

    async def _find_methods(self) -> None:
        level, found = [self._client.nodes.objects], {}
        for _ in range(_SEARCH_DEPTH):
            children = [child for node in level for child in await _children(node, "Object")]
            level = [self._client.get_node(c.NodeId) for c in children if c.NodeId.NamespaceIndex]
            named = (c.NodeId for c in children if c.BrowseName.Name == "ResultManagement")
            if found := dict.fromkeys(named):
                break
        for node in map(self._client.get_node, found):
            methods = {c.BrowseName.Name: c.NodeId for c in await _children(node, "Method")}
            self._methods.append((node, methods))


def new_client(settings: ControllerSettings) -> Client:
    client = Client(settings.address, settings.timeout_s, watchdog_intervall=settings.timeout_s)
    client.name = client.description = "tqml"
    client.application_uri = client.product_uri = "urn:tqml"
    client.session_timeout = _SESSION_MS
    return client


@asynccontextmanager
async def opened(settings: ControllerSettings) -> AsyncIterator[Session]:
    client = new_client(settings)
    try:
        session = Session(client, settings)
        await session.open()
        yield session
    finally:
        with suppress(Exception):
            await asyncio.wait_for(client.disconnect(), _PARTING_S)
        client.disconnect_socket()


def words(error: BaseException) -> str:
    """Say why there is no connection."""
    if isinstance(error, ua.UaStatusCodeError):
        name = ua.StatusCode(error.code).name
        return f"{_REFUSALS.get(name, 'it refuses')} ({name})"
    if isinstance(error, TimeoutError):
        return "it does not answer; check the address and the network"
    if isinstance(error, OSError) and error.errno and not isinstance(error, ConnectionResetError):
        cause = (
            "connection refused" if isinstance(error, ConnectionRefusedError) else error.strerror
        )
        return f"{cause}; check the address, the network, and that OPC UA is switched on"
    return "it hung up" if isinstance(error, ConnectionError) else str(error).rstrip(".")


async def _children(node: Node, node_class: str) -> list[ua.ReferenceDescription]:
    try:
        return await node.get_children_descriptions(nodeclassmask=ua.NodeClass[node_class])
    except ua.UaStatusCodeError:  # this user may not look there
        return []
