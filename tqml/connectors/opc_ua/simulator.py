"""A server that replays curves as results, for commissioning and for tests."""

import asyncio
import math
import threading
import uuid
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from datetime import UTC, datetime
from typing import Any, Self

from asyncua import Server, ua
from asyncua.common.callback import CallbackType

from tqml import __version__
from tqml.connectors.opc_ua import JOINING_NAMESPACE, REPLAY_EVENT, RESULT_NAMESPACE, traces
from tqml.connectors.opc_ua.model import STRUCTURES, Model
from tqml.connectors.open_protocol.replay import Fault
from tqml.curve import Curve
from tqml.errors import UnavailableError

FAULTS = (Fault.LOST_LINK, Fault.REPEATS, Fault.OTHER_UNITS, Fault.NO_OLD_RESULTS)
_READY_EVENT = 1007
_REMEMBERED = 2000
_LOST_EVERY = 5
_DELIVERY_S = 0.5  # events leave with the next publishing, which must not be cut off
_PROGRAM, _NOT_FOUND = 27, -1
# Each channel's quantity, its unit's code, and the code and size of another unit.
_CHANNELS = {
    "torque_nm": (traces.TORQUE, "NU", "J72", 0.01),
    "angle_deg": (traces.ANGLE, "DD", "C81", 180 / math.pi),
    "time_s": (traces.TIME, "SEC", "C26", 0.001),
}


class SimulatedServer:
    """Listens within a ``with`` block. ``prepare`` may change asyncua's server before it starts."""

    def __init__(
        self,
        faults: Iterable[Fault] = (),
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        first_id: int = 1,
        tell: Callable[[str], None] = lambda news: None,
        prepare: Callable[[Server], Awaitable[None]] | None = None,
    ) -> None:
        self.faults = set(faults)
        self.host, self.port, self.next_id = host, port, first_id
        self.history: deque[dict[str, Any]] = deque(maxlen=_REMEMBERED)
        self.ready = threading.Event()  # a client has subscribed
        self._tell = tell
        self._prepare = prepare
        self._events: dict[int, Any] = {}
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        try:
            self._do(self._start())
        except OSError as error:
            self._end_loop()
            cause = f"cannot listen on {self.host} port {self.port}: {error.strerror}"
            raise UnavailableError(cause) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._do(asyncio.sleep(_DELIVERY_S))
        self._do(self._stop())
        self._end_loop()

    @property
    def url(self) -> str:
        return f"opc.tcp://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    def wait_for_client(self) -> None:
        while not self.ready.wait(1):  # Windows sees Ctrl-C only between waits
            pass

    def tighten(self, curve: Curve) -> bool:
        """Make a tightening, and tell whether a client was there for it."""
        if Fault.LOST_LINK in self.faults and self.next_id % _LOST_EVERY == 0:
            self.hang_up()
        result = self.record(curve)
        for _ in range(1 + (Fault.REPEATS in self.faults)):
            self.push(result)
        return self.ready.is_set()

    def record(self, curve: Curve) -> dict[str, Any]:
        """Make a tightening without sending it."""
        result = result_of(curve, self.next_id, Fault.OTHER_UNITS in self.faults)
        self.history.append(result)
        self.next_id += 1
        return result

    def push(self, result: dict[str, Any] | ua.ExtensionObject) -> None:
        self._do(self._send(_READY_EVENT, result))

    def hang_up(self) -> None:
        async def close() -> None:
            self.ready.clear()
            for transport in list(self._server.iserver.asyncio_transports):
                transport.close()

        self._do(close())

    def _do(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def _end_loop(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    async def _start(self) -> None:
        self._server = server = Server()
        await server.init()
        server.set_endpoint(self.url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.allow_remote_admin(False)
        now = datetime.now(UTC)
        await server.set_build_info("urn:tqml", "tqml", "tqml simulator", __version__, "", now)
        if self._prepare:
            await self._prepare(server)
        names = (RESULT_NAMESPACE, JOINING_NAMESPACE)
        indexes = {name: await server.register_namespace(name) for name in names}
        self.model = Model(indexes)
        for name in STRUCTURES:
            type_id = self.model.type_id(name)
            browse_name = ua.QualifiedName(name, type_id.NamespaceIndex)
            node = await server.nodes.base_structure_type.add_data_type(type_id, browse_name)
            await node.write_data_type_definition(self.model.definition(name))
        await self._add_events(*indexes.values())
        await self._add_methods(*indexes.values())
        server.subscribe_server_callback(CallbackType.ItemSubscriptionCreated, self._subscribed)
        await server.start()
        self.port = server.bserver.port

    async def _stop(self) -> None:
        await self._server.stop()
        left = asyncio.all_tasks() - {asyncio.current_task()}  # of sessions whose link was lost
        for task in left:
            task.cancel()
        await asyncio.gather(*left, return_exceptions=True)

    async def _add_events(self, result_index: int, joining_index: int) -> None:
        parent = self._server.nodes.base_event_type
        for number, name in (
            (_READY_EVENT, "JoiningSystemResultReadyEventType"),
            (REPLAY_EVENT, "RequestedResultEventType"),
        ):
            parent = await parent.add_object_type(
                ua.NodeId(number, joining_index), ua.QualifiedName(name, joining_index)
            )
            if number == _READY_EVENT:
                await parent.add_property(
                    ua.NodeId("Result", joining_index),
                    ua.QualifiedName("Result", result_index),
                    ua.Variant(ua.ExtensionObject()),
                    datatype=self.model.type_id("ResultDataType"),
                )
            self._events[number] = await self._server.get_event_generator(parent)

    async def _add_methods(self, result_index: int, joining_index: int) -> None:
        def named(name: str, index: int) -> tuple[ua.NodeId, ua.QualifiedName]:
            return ua.NodeId(name, 1), ua.QualifiedName(name, index)

        system = await self._server.nodes.objects.add_object(*named("TighteningSystem", 1))
        results = await system.add_object(*named("ResultManagement", result_index))
        await results.add_method(*named("GetLatestResult", result_index), self._get_latest)
        await results.add_method(*named("GetResultById", result_index), self._get_by_id)
        if Fault.NO_OLD_RESULTS not in self.faults:
            await results.add_method(*named("RequestResults", joining_index), self._replay)

    def _subscribed(self, *_: object) -> None:
        self._tell("A client has subscribed.")
        self.ready.set()

    async def _send(self, event_type: int, result: dict[str, Any] | ua.ExtensionObject) -> None:
        generator = self._events[event_type]
        wrapped = self.model.wrap(result) if isinstance(result, dict) else result
        generator.event.add_property("Result", wrapped, ua.VariantType.ExtensionObject)
        await generator.trigger()

    async def _get_latest(self, *_: object) -> list[ua.Variant]:
        return self._answer(list(self.history))

    async def _get_by_id(self, _: object, wanted: ua.Variant, *__: object) -> list[ua.Variant]:
        history = list(self.history)
        return self._answer([r for r in history if r["ResultMetaData"]["ResultId"] == wanted.Value])

    def _answer(self, found: list[dict[str, Any]]) -> list[ua.Variant]:
        return [
            ua.Variant(0, ua.VariantType.UInt32),
            ua.Variant(self.model.wrap(found[-1]) if found else None),
            ua.Variant(0 if found else _NOT_FOUND, ua.VariantType.Int32),
        ]

    async def _replay(self, _: object, *arguments: ua.Variant) -> list[ua.Variant]:
        first, last, since, until, gap_ms = (argument.Value for argument in arguments)
        key, low, high = ("SequenceNumber", first, last) if last else ("CreationTime", since, until)
        for result in list(self.history):
            if (value := result["ResultMetaData"].get(key)) is not None and low <= value <= high:
                await self._send(REPLAY_EVENT, result)
        status = ua.Variant(0, ua.VariantType.Int64)
        return [ua.Variant(gap_ms), status, ua.Variant(ua.LocalizedText("OK"))]


def result_of(curve: Curve, number: int, has_other_units: bool = False) -> dict[str, Any]:
    """Return a curve as a single result of one step."""
    result_id, channels = str(uuid.uuid4()), []
    for name, (quantity, code, other_code, size) in _CHANNELS.items():
        if (values := getattr(curve, name)) is not None:
            unit = {"UnitId": int.from_bytes((other_code if has_other_units else code).encode())}
            values = (values / size if has_other_units else values).tolist()
            channels.append(
                {"Values": values, "PhysicalQuantity": quantity, "EngineeringUnits": unit}
            )
    at = curve.recorded_at or datetime.now(UTC)
    evaluation = 2 if curve.controller_result == "nok" else 1
    step = {"StepResultId": "1", "StepTraceId": "1", "Name": "tightening"}
    step_trace = step | {"NumberOfTracePoints": len(curve), "StepTraceContent": channels}
    meta = {
        "_type": "JoiningResultMetaDataType",
        "ResultId": result_id,
        "IsSimulated": True,
        "PartId": curve.part_id,
        "CreationTime": at.replace(tzinfo=at.tzinfo or UTC),
        "ResultEvaluation": evaluation,
        "SequenceNumber": number,
        "Classification": 1,
        "AssociatedEntities": [{"Name": curve.joint, "EntityId": "1", "EntityType": _PROGRAM}],
    }
    content = {
        "_type": "JoiningResultDataType",
        "StepResults": [step | {"ResultEvaluation": evaluation}],
        "Trace": {"TraceId": result_id, "ResultId": result_id, "StepTraces": [step_trace]},
    }
    return {"_type": "ResultDataType", "ResultMetaData": meta, "ResultContent": [content]}
