"""What the session's messages say: who answers, and why it refuses."""

from tqml.connectors.open_protocol.fields import Layout, number_of, text_of
from tqml.connectors.open_protocol.framing import Message, Mid

_ERRORS = {
    1: "invalid data",
    15: "tightening not found",
    16: "busy",
    73: "this message cannot be subscribed to",
    74: "this revision cannot be subscribed to",
    75: "this message cannot be requested",
    76: "this revision cannot be requested",
    77: "requested data not supported",
    78: "subscribed data not supported",
    79: "command failed",
    96: "a client is already connected",
    97: "revision not supported",
    98: "internal timeout",
    99: "unknown message",
}


def started_layout(revision: int) -> Layout:
    count = {1: 3, 2: 4, 3: 7, 4: 9, 5: 11}.get(revision, 16)
    widths = (4, 2, 25, 3, 19, 19, 19, 24, 10, 3, 3, 1, 1, 10, 25, 1)
    return Layout(widths[:count], {"name": 3, "software": 6})


def asking_for(mid: Mid, wanted: Mid, extra: bytes) -> Message:
    """Return MID 0006 or 0008 for revision 1 of another message."""
    return Message(mid, b"%04d001%02d" % (wanted, len(extra)) + extra)


def error_code(reply: Message) -> int | None:
    """Return a refusal's code, 0 if it is cut short, and None for any other reply."""
    return (number_of(text_of(reply.data[4:])) or 0) if reply.mid == Mid.REFUSED else None


def error_words(code: int) -> str:
    if not code:
        return "no error code"
    return f"error {code:02d}, {_ERRORS[code]}" if code in _ERRORS else f"error {code:02d}"
