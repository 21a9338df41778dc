"""The curves of many joints, waiting on disk until each joint's turn."""

import heapq
import os
import pickle
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from tqml.curve import DEFAULT_JOINT, Curve

_KEY_CHARS = 15


def sample_key(curve: Curve) -> int:
    """Return a number that is random, and the same wherever and whenever the curve is read."""
    return int(curve.digest()[:_KEY_CHARS], 16)


class Spool:
    """With ``most``, it keeps of each joint that many: the curves with the highest `sample_key`."""

    def __init__(self, folder: Path | None = None, most: int | None = None) -> None:
        self.counts = Counter[str]()  # by joint, of all that were added
        self._most = most
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115  # see `close`
        self._places: dict[str, list[tuple[int, int, int]]] = defaultdict(list)

    def close(self) -> None:
        self._file.close()

    def add(self, curve: Curve) -> None:
        joint = curve.joint or DEFAULT_JOINT
        self.counts[joint] += 1
        places, data = self._places[joint], pickle.dumps(curve)
        # Without a limit, the key only keeps the order of arrival.
        key = sample_key(curve) if self._most else -len(places)
        place = key, self._file.seek(0, os.SEEK_END), len(data)
        if len(places) != self._most:
            heapq.heappush(places, place)
        elif heapq.heappushpop(places, place) is place:
            return
        self._file.write(data)

    def cutoffs(self) -> dict[str, int]:
        """Return, for each joint that is full, the key that a curve must reach to be kept."""
        return {joint: own[0][0] for joint, own in self._places.items() if len(own) == self._most}

    def largest_first(self) -> list[str]:
        """Return the joints in the order that lets workers end together."""
        return sorted(self._places, key=lambda joint: (-len(self._places[joint]), joint))

    def curves(self, joint: str, most_bytes: float = float("inf")) -> Iterator[Curve]:
        for _, offset, size in sorted(self._places[joint], reverse=True):
            self._file.seek(offset)
            yield pickle.loads(self._file.read(size))
            if (most_bytes := most_bytes - size) < 0:
                return
