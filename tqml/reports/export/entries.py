"""What is exported of each tightening, and what a file must know before its first row."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from tqml.curve import Floats
from tqml.store.actions import Action


class Entry(NamedTuple):
    """``verdict`` is in its JSON form. ``samples`` are by channel, and empty unless asked for."""

    key: int
    received_at: datetime
    tightened_at: datetime
    label: str | None
    verdict: dict[str, Any]
    first_verdict: str | None
    action: Action | None
    samples: dict[str, Floats]

    @property
    def tags(self) -> dict[str, str]:
        return self.verdict.get("tags") or {}  # 0.1.0 stored none

    @property
    def controller_reasons(self) -> str:
        return "; ".join((self.verdict.get("controller_report") or {}).get("reasons", ()))

    def value(self, name: str) -> float | None:
        """Return a feature, or an estimate's most likely value."""
        estimate = self.verdict["estimates"].get(name)
        return estimate["value"] if estimate else self.verdict["features"].get(name)


@dataclass(slots=True)
class Contents:
    """The names that occur in the entries. ``measured`` has features and estimates by joint."""

    tags: set[str] = field(default_factory=set)
    estimates: set[str] = field(default_factory=set)
    measured: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    channels: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    is_ascii: bool = True

    def add(self, entry: Entry) -> None:
        verdict, tags = entry.verdict, entry.tags
        estimates = [name for name, estimate in verdict["estimates"].items() if estimate]
        features = [name for name, value in verdict["features"].items() if value is not None]
        self.tags.update(tags)
        self.estimates.update(estimates)
        self.measured[verdict["joint"]].update(estimates, features)
        self.channels[verdict["joint"]].update(entry.samples)
        if self.is_ascii:
            names = verdict["id"], verdict["joint"], verdict["part_id"], entry.label
            texts = *names, entry.controller_reasons, *tags, *tags.values(), *estimates
            self.is_ascii = "".join(filter(None, texts)).isascii()
