"""The curves of many joints, waiting on disk until each joint's turn."""

import heapq
import os
import pickle
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tqml.curve import DEFAULT_JOINT, Curve

_KEY_CHARS = 15


class _Place(NamedTuple):
    offset: int
    size: int
    source: str


def sample_key(curve: Curve) -> int:
    """Return a number that is random, and the same wherever and whenever the curve is read."""
    return int(curve.digest()[:_KEY_CHARS], 16)


class Spool:
    """With ``most``, it keeps a sample of each joint: that many different curves."""

    def __init__(self, folder: Path | None = None, most: int | None = None) -> None:
        self.counts = Counter[str]()  # by joint, of all that were added
        self._most = most
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115  # see `close`
        self._keys: dict[str, list[int]] = defaultdict(list)  # heaps: the lowest makes room
        self._places: dict[tuple[str, int], _Place] = {}

    def close(self) -> None:
        self._file.close()

    def add(self, curve: Curve) -> None:
        joint = curve.joint or DEFAULT_JOINT
        self.counts[joint] += 1
        keys = self._keys[joint]
        key = sample_key(curve) if self._most else -len(keys)  # which keeps the order of arrival
        if copy := self._places.get((joint, key)):
            if copy.source <= curve.source:  # the same one stays, whichever came first
                return
        elif len(keys) != self._most:
            heapq.heappush(keys, key)
        elif key > keys[0]:
            del self._places[joint, heapq.heapreplace(keys, key)]
        else:
            return
        offset = self._file.seek(0, os.SEEK_END)
        self._places[joint, key] = _Place(
            offset, self._file.write(pickle.dumps(curve)), curve.source
        )

    def cutoffs(self) -> dict[str, int]:
        """Return, for each joint that is full, the key that a curve must reach to be kept."""
        return {joint: keys[0] for joint, keys in self._keys.items() if len(keys) == self._most}

    def largest_first(self) -> list[str]:
        """Return the joints in the order that lets workers end together."""
        return sorted(self._keys, key=lambda joint: (-len(self._keys[joint]), joint))

    def curves(self, joint: str, most_bytes: float = float("inf")) -> Iterator[Curve]:
        for key in sorted(self._keys[joint], reverse=True):
            offset, size, _ = self._places[joint, key]
            self._file.seek(offset)
            yield pickle.loads(self._file.read(size))
            if (most_bytes := most_bytes - size) < 0:
                return
