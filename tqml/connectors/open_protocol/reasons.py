"""Why a controller calls a tightening NOK, in words."""

# Bit n of the two error fields of MID 0061 has the value 2 ** (n - 1).
_ERROR_BITS = (
    *("rundown angle too high", "rundown angle too low", "torque too high", "angle too high"),
    *("self-tap torque too high", "self-tap torque too low"),
    *("prevailing torque too high", "prevailing torque too low"),
    *("prevailing torque compensation overflow", "current too high"),
    *("post-view torque too low", "post-view torque too high", "post-view angle too small"),
    *("trigger lost", "torque below target", "tool hot", "multistage aborted", "re-hit"),
    *("DS measurement failed", "current limit reached", "end timeout"),
    *("remove-fastener limit exceeded", "drive disabled"),
    *("transducer lost", "transducer shorted", "transducer corrupt", "sync timeout"),
    *("dynamic current too low", "dynamic current too high", "monitored angle too high"),
    *("yield nut-off", "too few yield samples"),
)
_MORE_ERROR_BITS = (
    *("drive deactivated", "tool stall", "drive hot", "gradient too high", "gradient too low"),
    *("reaction bar failed", "snug maximum exceeded", "cycle aborted", "necking"),
    *("effective loosening", "overspeed", "no residual torque", "positioning failed"),
    *("snug too low", "snug too high", "dynamic current too low", "dynamic current too high"),
    "latent result",
)
_MT_FOCUS_ERRORS = {
    **{4: "trigger lost", 5: "bit slip", 6: "re-hit", 7: "no seating", 8: "damaged thread"},
    9: "rescinding torque too low",
}
_MT_FOCUS_QUANTITIES = {
    **{2: "total time", 3: "step time", 4: "torque", 5: "step angle", 6: "total angle"},
    **{7: "clamp torque", 8: "clamp angle", 9: "tightening angle", 10: "loosening time"},
    11: "angle range",
}
STATUSES = {0: "too low", 2: "too high"}
MT_FOCUS_STATUSES = {2: "too low", 3: "too high"}
OK_OR_NOT = {0: "out of limits"}


def of_bits(errors: int | None, more_errors: int | None) -> list[str]:
    return [
        word
        for bits, words in ((errors, _ERROR_BITS), (more_errors, _MORE_ERROR_BITS))
        for place, word in enumerate(words)
        if max(bits or 0, 0) >> place & 1
    ]


def of_status(quantity: str, status: int | None, words: dict[int, str] = STATUSES) -> list[str]:
    return [f"{quantity} {words[status]}"] if status in words else []


def of_mt_focus(error: int | None, quantity: int | None) -> list[str]:
    if error in (2, 3):
        what = _MT_FOCUS_QUANTITIES.get(quantity or 0, "a value")
        return [f"{what} too {'high' if error == 2 else 'low'}"]
    return [_MT_FOCUS_ERRORS.get(error, f"error {error}")] if error and error > 1 else []
