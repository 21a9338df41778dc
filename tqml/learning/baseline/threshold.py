"""The score past which a curve is flagged."""

import math
from collections.abc import Sequence

# A provisional baseline flags what lies this far beyond its own curves, in units of the score.
_GROSS_MARGIN = 3.0


def threshold(scores: Sequence[float], rate: float) -> float:
    """Return a score past which a p-value is at most ``rate``. The scores are in rising order.

    The highest one or two are a matter of luck, and may not even reach the rate. There, go at
    least as far as an exponential tail would. Scores are logarithms, so that is a heavy tail.
    """
    rank = int(rate * (len(scores) + 1) + 1e-9)
    if rank > 2:
        return scores[-rank]
    tail = scores[-max(len(scores) // 4, 2) :]
    decay = sum(score - tail[0] for score in tail) / (len(tail) - 1)
    return max(scores[-max(rank, 1)], tail[0] + decay * math.log(len(tail) / len(scores) / rate))


def gross_threshold(scores: Sequence[float]) -> float:
    """Return a score that only a gross departure passes."""
    return max(scores[-1] + _GROSS_MARGIN / 3, scores[len(scores) // 2] + _GROSS_MARGIN)
