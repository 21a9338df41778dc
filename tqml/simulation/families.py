"""The named ways in which a design can differ from a plain one, and which go together."""

from collections.abc import Collection

from numpy.random import Generator

from tqml.errors import UsageError

# How often each is drawn. Earlier ones win where two exclude each other.
_CHANCES = {
    # intents
    "to_angle": 0.04,
    "into_yield": 0.1,
    "break_off": 0.03,
    "loosening": 0.04,
    # joints
    "wood": 0.11,
    "sheet_metal": 0.09,
    "lock_nut": 0.12,
    "gasket": 0.08,
    "spring_washer": 0.09,
    "flattening": 0.1,
    # programs and tools
    "last_step": 0.28,
    "hand_wrench": 0.14,
    "pulse": 0.08,
    "retighten": 0.13,
    "wind_back": 0.25,
    "find_thread": 0.12,
    "last_degrees": 0.12,
    "back_off": 0.08,
    "unsigned_angle": 0.35,
    # shafts and sensors
    "spring_back": 0.15,
    "braking": 0.1,
    "idle": 0.1,
    "ripple": 0.12,
    "turn_ripple": 0.08,
    "load_noise": 0.12,
    "noise": 0.1,
    "offset": 0.1,
    "coarse": 0.12,
    # loggers
    "angle_reset": 0.1,
    "angle_from_threshold": 0.08,
    "held_tail": 0.1,
    "stale_head": 0.08,
    "negative_torque": 0.15,
    "negative_angle": 0.1,
    "no_angle": 0.1,
    "no_time": 0.2,
}
FAMILIES = tuple(_CHANCES)
_PLAIN_SHARE = 0.25
_COMPANION_CHANCE = 0.5
# What plants often have together.
_COMPANIONS = {
    "wood": ("turn_ripple", "load_noise"),
    "last_step": ("spring_back",),
    "hand_wrench": ("held_tail", "idle"),
    "noise": ("offset",),
    "stale_head": ("held_tail",),
    "negative_torque": ("negative_angle",),
}
_REVERSING = ("retighten", "find_thread", "back_off")
_NEED_CLAMPING = (
    "gasket spring_washer flattening last_step hand_wrench pulse retighten wind_back back_off"
    " angle_from_threshold"
)
# A design has at most one of each group ...
_GROUPS = (
    "to_angle into_yield break_off loosening flattening",
    "wood sheet_metal lock_nut",
    "wood gasket spring_washer",
    "last_step hand_wrench pulse retighten",
    "last_step hand_wrench last_degrees",
    "spring_back braking",
    "angle_reset angle_from_threshold no_angle",
    "no_angle no_time",
    "no_angle negative_angle",
)
# ... and none of these pairs.
_EXCLUDES = {
    "to_angle": f"{_NEED_CLAMPING} sheet_metal lock_nut",
    "loosening": f"{_NEED_CLAMPING} wood sheet_metal find_thread last_degrees",
    "into_yield": "wood sheet_metal back_off",
    "break_off": "wood back_off",
    "last_step": "wind_back find_thread back_off angle_reset angle_from_threshold",
    "hand_wrench": "wind_back find_thread braking angle_reset",
    "pulse": "wind_back",
}
_CLASHES = {frozenset((a, b)) for g in _GROUPS for a in g.split() for b in g.split() if a != b} | {
    frozenset((a, b)) for a, others in _EXCLUDES.items() for b in others.split()
}


def draw_families(
    rng: Generator, allowed: Collection[str], having: Collection[str]
) -> tuple[str, ...]:
    """Return ``having`` and some of ``allowed`` that go with them."""
    for name in (*allowed, *having):
        if name not in _CHANCES:
            raise UsageError(f"unknown family {name!r}; choose from {', '.join(FAMILIES)}")
    if clash := next((pair for pair in _CLASHES if pair <= set(having)), None):
        raise UsageError(f"no design has both {' and '.join(sorted(clash))}")
    chosen = set(having)
    if "unsigned_angle" in chosen and chosen.isdisjoint(_REVERSING):
        chosen.add(str(rng.choice(_REVERSING)))  # it shows only where the tool reverses
    if rng.random() >= _PLAIN_SHARE:
        for name, draw in zip(FAMILIES, rng.random(len(FAMILIES)), strict=True):
            invited = any(name in _COMPANIONS.get(other, ()) for other in chosen)
            if (
                name in allowed
                and draw < (_COMPANION_CHANCE if invited else _CHANCES[name])
                and not any(frozenset((name, other)) in _CLASHES for other in chosen)
                and (name != "unsigned_angle" or not chosen.isdisjoint(_REVERSING))
            ):
                chosen.add(name)
    return tuple(name for name in FAMILIES if name in chosen)
