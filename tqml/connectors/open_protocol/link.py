"""One connection to a controller: send, receive, acknowledge and keep alive."""

import math
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain

from tqml.connectors.open_protocol.framing import Framer, LinkError, Message, Mid
from tqml.connectors.settings import ControllerSettings

TICK_S = 0.05
_CONNECT_S = 3.0
_PARTING_S = 1.0
_ACKNOWLEDGEMENTS: dict[int, Message] = {
    Mid.RESULT: Message(Mid.RESULT_TAKEN),
    Mid.SPINDLES: Message(Mid.SPINDLES_TAKEN),
    **{
        mid: Message(Mid.ACCEPTED, b"%04d" % mid)
        for mid in (Mid.TRACE, Mid.TRACE_PLOT, Mid.OPERATION, Mid.OPERATION_DETAILS)
    },
}
# How long the true answer may take after a MID 0005 that names nothing: from a controller that
# has never named a request, and from one that has.
_DOUBT_S, _LONG_DOUBT_S = 0.3, 3.0
_MAX_PENDING = 1000


class NoAnswerError(LinkError):
    pass


class Link:
    """For one thread, but for ``stopping``, which cuts every wait short.

    Each pushed message is offered to ``take`` until that returns True, and only then acknowledged.
    ``log_raw`` is given every message as it is on the wire, after its direction.
    """

    def __init__(
        self,
        settings: ControllerSettings,
        take: Callable[[Message], bool],
        log_raw: Callable[[str, bytes], None] = lambda direction, frame: None,
    ) -> None:
        self._settings = settings
        self._take = take
        self._log_raw = log_raw
        self._socket: socket.socket | None = None
        self._framer = Framer()
        self._pending: deque[Message] = deque()
        self._sent_s = self._heard_s = 0.0
        self._names_requests = False
        self.last_heard: Message | None = None
        self.stopping = threading.Event()

    def connect(self) -> None:
        """Connect, once `take_pending` has cleared what an earlier connection brought."""
        self._framer = Framer(lambda frame: self._log_raw("<", frame))
        self.last_heard = None
        address = (self._settings.host, self._settings.port)
        try:
            self._socket = socket.create_connection(address, _CONNECT_S)
        except (OSError, UnicodeError) as error:
            raise LinkError(
                f"{_words(error)}; check the address, the network, and that Open Protocol is"
                " switched on"
            ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)

    def listen(self) -> None:
        """Wait a moment for messages, and keep the connection alive."""
        self._receive()
        if time.monotonic() - self._sent_s > self._settings.keep_alive_s:
            self.request(Message(Mid.KEEP_ALIVE), Mid.KEEP_ALIVE)

    def request(
        self, message: Message, answer: int = Mid.ACCEPTED, timeout_s: float | None = None
    ) -> Message:
        """Send a message, and return the answer or the refusal."""
        # Some controllers take whatever comes next for the acknowledgement that they wait for.
        self._receive(0)
        began_s = time.monotonic()
        while (self._pending or self._framer.mid_message) and not self._must_part(began_s):
            self._receive()
        self._send(message)
        timeout_s = min(timeout_s or math.inf, self._settings.timeout_s)
        unnamed = None
        for replies in self._replies(timeout_s):
            for reply in replies:
                if reply.mid in (answer, Mid.REFUSED) and _is_about(reply, message):
                    if not _is_unnamed_grant(reply):
                        return reply
                    unnamed = reply
            if unnamed:
                return unnamed if message.mid == Mid.STOP else self._confirm(message) or unnamed
        raise NoAnswerError(f"no answer to MID {message.mid:04d} within {timeout_s:g} s")

    def _confirm(self, request: Message) -> Message | None:
        """Return the true answer, if a grant that named no request was a stray one.

        Controllers answer in order, so none can follow the echo of a later keep-alive.
        """
        doubt_s = _LONG_DOUBT_S if self._names_requests else _DOUBT_S
        for is_last, wait_s in ((False, doubt_s), (True, _LONG_DOUBT_S)):
            if is_last:
                self._send(Message(Mid.KEEP_ALIVE))
            for reply in chain.from_iterable(self._replies(wait_s)):
                if is_last and reply.mid == Mid.KEEP_ALIVE:
                    return None
                is_answer = reply.mid in (Mid.ACCEPTED, Mid.REFUSED) and _is_about(reply, request)
                if is_answer and not _is_unnamed_grant(reply):
                    return reply
        return None

    def _replies(self, wait_s: float) -> Iterator[list[Message]]:
        since_s, is_late = time.monotonic(), False
        while not is_late:
            # Decided before reading, because storing a push may have used up the time.
            is_late = time.monotonic() - since_s > wait_s or self._must_part(since_s)
            yield self._receive()

    def take_pending(self) -> bool:
        """Offer the pushes that wait, and tell whether all are taken."""
        while self._pending and self._take(self._pending[0]):
            taken = _ACKNOWLEDGEMENTS[self._pending.popleft().mid]
            if self._socket:
                with suppress(LinkError):  # what it sent before it hung up can still be read
                    self._send(taken)
        return not self._pending

    def stop(self) -> None:
        """End the session in order, so that the controller frees its place at once."""
        self.stopping.set()
        with suppress(LinkError):
            self.request(Message(Mid.STOP))
        self.close()

    def close(self) -> None:
        """Wait briefly for the controller to close too, so that it never sees two connections."""
        if connection := self._socket:
            self._socket = None
            with connection, suppress(OSError):
                connection.shutdown(socket.SHUT_WR)
                connection.settimeout(_PARTING_S)
                deadline = time.monotonic() + _PARTING_S
                while connection.recv(1 << 16) and time.monotonic() < deadline:
                    pass

    def _must_part(self, since_s: float) -> bool:
        return self.stopping.is_set() and time.monotonic() - since_s > _PARTING_S

    def _send(self, message: Message) -> None:
        assert self._socket
        frame = message.encode()
        self._log_raw(">", frame)
        try:
            self._socket.settimeout(self._settings.timeout_s)
            self._socket.sendall(frame)
        except OSError as error:
            raise LinkError(_words(error)) from None
        self._sent_s = time.monotonic()

    def _receive(self, wait_s: float = TICK_S) -> list[Message]:
        """Deal with the pushes that have come, and return all messages."""
        replies = []
        for message in self._framer.feed(self._read(wait_s)):
            replies.append(message)
            self.last_heard = message
            if message.mid in _ACKNOWLEDGEMENTS:
                self._pending.append(message)
            elif message.mid == Mid.ACCEPTED and not _is_unnamed_grant(message):
                self._names_requests = True
        if not self.take_pending() and len(self._pending) > _MAX_PENDING:
            raise LinkError("it sends more than can be stored")
        return replies

    def _read(self, wait_s: float) -> bytes:
        assert self._socket
        try:
            self._socket.settimeout(wait_s)
            received = self._socket.recv(1 << 16)
        except OSError as error:
            if error.errno and not isinstance(error, BlockingIOError):  # else nothing came
                raise LinkError(_words(error)) from None
            silence_s = time.monotonic() - self._heard_s
            if self._framer.mid_message and silence_s > self._settings.timeout_s:
                raise LinkError("it stopped in the middle of a message") from None
            return b""
        if not received:
            raise LinkError("it hung up")
        self._heard_s = time.monotonic()
        return received


def _named(reply: Message) -> int:
    """Return the MID that MID 0004 or 0005 names; short ones name none."""
    return int(named) if len(named := reply.data[:4]) == 4 and named.isdigit() else 0


def _is_unnamed_grant(reply: Message) -> bool:
    return reply.mid == Mid.ACCEPTED and not _named(reply)


def _is_about(reply: Message, request: Message) -> bool:
    """Replies to MID 0006 and 0008 name either that or the MID that is wanted."""
    if reply.mid not in (Mid.ACCEPTED, Mid.REFUSED):
        return True
    wanted = _named(request) if request.mid in (Mid.ASK, Mid.SUBSCRIBE) else 0
    return _named(reply) in (0, request.mid, wanted)


def _words(error: Exception) -> str:
    if isinstance(error, ConnectionResetError | BrokenPipeError):
        return "it hung up"
    return (getattr(error, "strerror", None) or str(error)).lower()
