"""A controller that replays curves over TCP, for commissioning and for tests."""

import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Self

from tqml.connectors.open_protocol.fields import number_of, text_of
from tqml.connectors.open_protocol.framing import Framer, LinkError, Message, Mid
from tqml.connectors.open_protocol.messages import started_layout
from tqml.connectors.open_protocol.replay import Fault, Replay
from tqml.curve import Curve
from tqml.errors import UnavailableError

_IDLE_S = 15.0
_REPEATS = 3
_TRACES_FOLLOW_S = 1.0  # a client that wants traces asks this soon after asking for results
_REMEMBERED = 2000
_LOST_EVERY = 5
_START_REFUSALS = {Fault.START_97: 97, Fault.START_79: 79, Fault.START_HANG_UP: None}
_TRACE_REFUSALS = {Fault.NO_TRACE_FIRMWARE: 99, Fault.NO_TRACE_LICENCE: 78}


class SimulatedController:
    """Listens within a ``with`` block, for one client at a time. ``tell`` hears what happens."""

    def __init__(
        self,
        faults: Iterable[Fault] = (),
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        first_id: int = 1,
        ack_wait_s: float = 2.0,
        tell: Callable[[str], None] = lambda news: None,
    ) -> None:
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server((host, port), family=family)
        except OSError as error:
            cause = f"cannot listen on {host} port {port}: {error.strerror}"
            raise UnavailableError(cause) from None
        self.port: int = self._listener.getsockname()[1]
        self.faults = set(faults)
        self.next_id = first_id
        self.history: deque[Replay] = deque(maxlen=_REMEMBERED)
        self.ready = threading.Event()  # a client has asked for traces
        self._is_subscribed = threading.Event()  # to anything
        self._ack_wait_s = ack_wait_s
        self._tell = tell
        self._client: socket.socket | None = None
        self._result_revision: int | None = None
        self._kinds: list[int] = []
        self._unacknowledged = 0
        self._changed = threading.Condition()
        self._sending = threading.Lock()
        self._closed = threading.Event()
        self._accepting = threading.Thread(target=self._accept, daemon=True)

    def __enter__(self) -> Self:
        self._accepting.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._accepting.join()
        self._listener.close()
        self.hang_up()

    def wait_for_client(self) -> None:
        """Return once a client has subscribed to results, to traces or to both."""
        while not self._is_subscribed.wait(_TRACES_FOLLOW_S):  # Windows sees Ctrl-C only between
            pass
        self.ready.wait(_TRACES_FOLLOW_S)

    def tighten(self, curve: Curve) -> bool:
        """Make a tightening, and tell whether a client has acknowledged all of it."""
        replay = self.record(curve)
        if Fault.LOST_LINK in self.faults and replay.result_id % _LOST_EVERY == 0:
            self.hang_up()
        revision = self._result_revision
        messages = [replay.final_values(revision=revision)] if revision else []
        messages += filter(None, map(replay.trace, self._kinds))
        if Fault.REPEATS in self.faults:
            messages = [message for message in messages for _ in range(2)]
        if Fault.JOINED_FRAMES in self.faults:
            return bool(messages) and self.push(*messages)
        return bool(messages) and all(self.push(message) for message in messages)

    def record(self, curve: Curve) -> Replay:
        """Make a tightening without sending it."""
        self.history.append(replay := Replay(curve, self.next_id, frozenset(self.faults)))
        self.next_id += 1
        return replay

    def push(self, *messages: Message) -> bool:
        """Send messages at once, and again until they are acknowledged; else hang up."""
        client, frames = self._client, b"".join(message.encode() for message in messages)
        for _ in range(1 + _REPEATS if client else 0):
            self._unacknowledged = len(messages)
            self.send(frames)
            with self._changed:
                if self._changed.wait_for(
                    lambda: self._unacknowledged <= 0 or self._client is not client,
                    self._ack_wait_s,
                ):
                    return self._unacknowledged <= 0
        self.hang_up()
        return False

    def send(self, data: bytes) -> None:
        with self._sending, suppress(OSError):
            client = self._client
            size = 3 if Fault.SPLIT_FRAMES in self.faults else len(data)
            while client and data:
                client.sendall(data[:size])
                data, size = data[size:], 3 * size + 1
                time.sleep(0.002 * bool(data))

    def hang_up(self) -> None:
        self._drop(self._client)

    def answer(self, request: Message) -> Message | None:
        """Return the reply to a client's message, if there is one."""
        match request.mid:
            case Mid.START:
                return self._start(request)
            case Mid.SUBSCRIBE_RESULTS if Fault.NO_RESULTS not in self.faults:
                self._result_revision = min(request.revision, 3)
                self._is_subscribed.set()
                return self._accepted(request.mid)
            case Mid.UNSUBSCRIBE_RESULTS:
                revision, self._result_revision = self._result_revision, None
                return self._accepted(request.mid) if revision else refusal(request, 10)
            case Mid.UNSUBSCRIBE:
                return self._unsubscribe(request)
            case Mid.SUBSCRIBE:
                return self._subscribe(request)
            case Mid.ASK_OLD_RESULT if Fault.NO_OLD_RESULTS not in self.faults:
                wanted = number_of(text_of(request.data))
                found = [old for old in self.history.copy() if wanted in (0, old.result_id)]
                return found[-1].final_values(Mid.OLD_RESULT) if found else refusal(request, 15)
            case Mid.RESULT_TAKEN | Mid.ACCEPTED:
                with self._changed:
                    self._unacknowledged -= 1
                    self._changed.notify_all()
                return None
            case Mid.KEEP_ALIVE:
                return request
            case Mid.STOP:
                self._result_revision, self._kinds = None, []
                return self._accepted(request.mid)
        return refusal(request, 99)

    def _start(self, request: Message) -> Message | None:
        if Fault.START_6_ONLY in self.faults and request.revision != 6:
            return refusal(request, 97)
        for fault, code in _START_REFUSALS.items():
            if fault in self.faults and request.revision > 2:
                self.send(refusal(request, code).encode() if code else b"")
                self.hang_up()
                return None
        data = started_layout(request.revision).write(name="tqml simulator", software="")
        is_short = Fault.SHORT_REPLIES in self.faults
        self._tell(f"A client has started at revision {request.revision}.")
        return Message(Mid.STARTED, data[:37] if is_short else data, request.revision)

    def _subscribe(self, request: Message) -> Message | None:
        if request.data[:4] != b"%04d" % Mid.TRACE:
            return refusal(request, 73)
        codes = [code for fault, code in _TRACE_REFUSALS.items() if fault in self.faults]
        self.send((refusal(request, codes[0]) if codes else self._accepted(Mid.TRACE)).encode())
        listed = request.data[41:]
        kinds = (listed[at : at + 3] for at in range(0, len(listed), 3))
        self._kinds = [int(kind) for kind in kinds if kind in (b"001", b"002") and not codes]
        self.ready.set()
        self._is_subscribed.set()
        return None

    def _unsubscribe(self, request: Message) -> Message:
        if request.data[:4] != b"%04d" % Mid.TRACE or not self._kinds:
            return refusal(request, 72)
        listed = {request.data[at : at + 3] for at in range(11, len(request.data), 3)}
        is_all = not listed or b"999" in listed
        self._kinds = [kind for kind in self._kinds if not (is_all or b"%03d" % kind in listed)]
        return self._accepted(Mid.TRACE)

    def _accepted(self, mid: int) -> Message:
        return Message(Mid.ACCEPTED, b"" if Fault.SHORT_REPLIES in self.faults else b"%04d" % mid)

    def _accept(self) -> None:
        self._listener.settimeout(0.05)
        while not self._closed.is_set():
            with suppress(OSError):
                client, _ = self._listener.accept()
                client.settimeout(_IDLE_S)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                if self._client:
                    self._tell("A second client was refused.")
                    with client:
                        client.recv(1024)
                        client.sendall(refusal(Message(Mid.START), 96).encode())
                else:
                    self._client = client
                    threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        framer = Framer()
        with client:
            with suppress(OSError, LinkError):
                while received := client.recv(1 << 16):
                    for request in framer.feed(received):
                        if self._client is client and (reply := self.answer(request)):
                            self.send(reply.encode())
            self._drop(client)

    def _drop(self, client: socket.socket | None) -> None:
        with self._changed:
            if client is None or client is not self._client:
                return
            self.ready.clear()
            self._client, self._result_revision, self._kinds = None, None, []
            self._changed.notify_all()
        with suppress(OSError):
            client.shutdown(socket.SHUT_RDWR)
        self._tell("The connection has ended.")


def refusal(request: Message, code: int) -> Message:
    return Message(Mid.REFUSED, b"%04d%02d" % (request.mid, code))
