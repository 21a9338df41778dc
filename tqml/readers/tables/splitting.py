"""Which rows of a table belong to one run."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tqml.curve import MIN_SAMPLES, Floats
from tqml.readers.options import TAG
from tqml.readers.tables.body import Body, Indexes
from tqml.readers.tables.layout import LONG_RUN

_PLACES = [TAG + key for key in ("station", "tool", "spindle", "position")]


class Part(NamedTuple):
    """A run's rows, the lines above its header, and the tags that part it from its like."""

    rows: Indexes
    preamble: list[list[str]]
    place: tuple[str, ...]


def split_rows(body: Body, axes: list[Floats], preamble: list[list[str]]) -> list[Part]:
    """Split by id, joint, part and place, and where the header comes again, in file order."""
    count, preambles = len(body.lines), {0: preamble}
    start = 0
    for row, above in body.breaks.items():
        # If the samples go on, the header only starts a page.
        if start < row < count and ("id" in body.codes or not _goes_on(axes, start, row)):
            preambles[start := row] = above
    starts = np.array(list(preambles))
    parts = [np.arange(count)] if "id" in body.codes else np.split(np.arange(count), starts[1:])
    for fact in ("id", "joint", "part_id"):
        if fact in body.codes:
            parts = [rows for part in parts for rows in _by_code(part, body.codes[fact][part])]
    placed: list[tuple[Indexes, tuple[str, ...]]] = [(rows, ()) for rows in parts]
    for fact in filter(body.codes.__contains__, _PLACES):
        placed = [
            (own, place + tag)
            for rows, place in placed
            for own, tag in _by_tag(rows, body, fact, axes)
        ]
    return [
        Part(rows, preambles[starts[starts.searchsorted(rows[0], "right") - 1]], place)
        for rows, place in sorted(placed, key=lambda part: part[0][0])
    ]


def _by_tag(
    rows: Indexes, body: Body, fact: str, axes: list[Floats]
) -> list[tuple[Indexes, tuple[str, ...]]]:
    """Part runs that pass the same angles or times. Stretches of one run follow each other."""
    codes = body.codes[fact]
    groups = _by_code(rows, codes[rows])
    if len(groups) > 1 and min(map(len, groups)) >= MIN_SAMPLES:
        for axis in axes:
            if max(np.fmin.reduce(axis[g]) for g in groups) < min(
                np.fmax.reduce(axis[g]) for g in groups
            ):
                return [(own, (body.texts[fact][codes[own].max()],)) for own in groups]
    return [(rows, ())]


def _by_code(rows: Indexes, codes: Indexes) -> list[Indexes]:
    """Group rows by their code. A blank one repeats the one above, or else the first."""
    is_filled = codes > 0
    codes = codes[
        np.maximum.accumulate(np.where(is_filled, np.arange(len(rows)), is_filled.argmax()))
    ]
    order = np.argsort(codes, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1)


def _goes_on(axes: list[Floats], start: int, row: int) -> bool:
    """Tell whether each axis is nearer to where it was than to where it began."""
    return all(abs(a[row] - a[row - 1]) <= abs(a[row] - a[start]) for a in axes)


def is_out_of_order(time_s: Floats) -> bool:
    """Tell rows that are newest first or shuffled from a clock's odd step back."""
    back, on = np.sum(time_s[1:] < time_s[:-1]), np.sum(time_s[1:] > time_s[:-1])
    return bool(back > on / 2 + 3)


def starts_again(channels: dict[str, Floats]) -> int | None:
    """Return where a second whole tightening begins. Stale samples and steps are none."""
    time_s, torque = channels.get("time_s"), np.abs(channels.get("torque_nm", np.empty(0)))
    axis = channels.get("angle_deg", time_s)
    if axis is None or len(torque) < 2 * LONG_RUN:
        return None
    edges = [0, *(np.flatnonzero(np.abs(np.diff(axis)) > np.ptp(axis) / 3) + 1).tolist(), len(axis)]
    steps_s = np.zeros(len(axis)) if time_s is None else np.diff(time_s, prepend=time_s[0])
    # An early step may reach a good share of the peak, but it does not set the clock back.
    least_nm = torque.max() * (0.2 if (steps_s[edges[:-1]] < 0).any() else 0.5)
    least = max(LONG_RUN, max(np.diff(edges)) / 4)
    whole = [
        start
        for start, end in pairwise(edges)
        if end - start >= least and max(2 * torque[start], least_nm) < torque[start:end].max()
    ]
    if len(whole) == 2 and time_s is not None and 0 <= steps_s[whole[1]] <= 20 * np.median(steps_s):
        return None  # two stages of one tightening, each counting its own angle
    return whole[1] if len(whole) > 1 else None
