"""What a column's name says, in English, German and Czech: its role, its unit and the rest."""

import re
from dataclasses import dataclass
from functools import lru_cache

from tqml.readers.options import MEASUREMENTS, TAG
from tqml.units import Quantity, Unit, parse_unit, plain

# All patterns match whole words as `plain` leaves them.
_ROLES = {
    "torque": re.compile(r".*torque|torq|trq|tq|.*moment[eu]?|момент|扭矩|力矩|[转轉]矩|トルク"),
    "angle": re.compile(r".*angle|ang|.*winkel|uhel|uhlu|natoceni|pootoceni|phi|φ|theta|угол|角度"),
    "force": re.compile(r".*force|.*kraft|sila|tension|(?:pre|clamp)?load|vorspannung|predpeti"),
    "time": re.compile(r".*time|timestamp|elapsed|.*zeit|zeitstempel|cas|doba|время|时间|時間"),
}
_TORQUE_PARTS = {
    "thread_torque": re.compile(r"thread.*|gewinde.*|zavit.*|shank|tth|mg"),
    "bearing_torque": re.compile(r"bearing.*|(?:under)?head.*|.*kopf.*|auflage.*|hlav[aouy]+|tb"),
}
# Named like a measurement, but a setting, a summary or something derived.
_DERIVED = re.compile(
    r"target|nominal|setpoint|set|limit|min|max|minimum|maximum|peak|final|upper|lower|threshold"
    r"|gradient|rate|slope|speed|velocity|vel|acceleration|accel|acc|jerk|derivative|per|delay|unit|units|status|result|tolerance|cycletime"
    r"|(?:soll|ziel|grenz|schwell|abschalt|einheit|max|spitzen|takt).*|min(?:moment|winkel)"
    r"|abschliessend.*|geschwindigkeit|beschleunigung|.*grenze|zrychleni"
    r"|end(?:moment|winkel)|cilov.|pozadovan.|mez|jednotk[ay]|rychlost|downforce|andruck.*"
)
_SECOND_BEST = re.compile(r".*motor.*|drive|antrieb.*|pohon.*|redundan.*|red|calculated|estimated")
_FILLERS = re.compile(r"in|v|ve|of|values?|wert|tocivy|kroutici|krutici|utahovaci")
# A name that is nothing but one of these gives both the role and the unit.
_BARE_UNITS = re.compile(
    r"nm|ncm|mnm|deg|degrees|°|turns|revolutions|umdrehungen|seconds|sec|ms|kn"
)
_NO_UNIT = re.compile(r"%|\b(?:pct|percent|volts?|mv)\b|(?:\bx|[×*/])\s*10+\b|\b0[.,]0*1(?!\d)")
_BRACKETS = re.compile(r"[\[({]([^\])}]*)[\])}]")
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_WORDS = re.compile(r"[^\W\d_]+|\d+|[°˚]")
_CAMEL = re.compile(r"(?<=[a-z]{3})(?=[A-Z])")

_ID = "(?:s?id|nr|no|number|nummer)?"
# Whole names without spaces or punctuation. Of two columns, the earlier pattern wins.
_FACTS = {
    "id": (
        "id",
        f"(?:curve|tightening|trace|kurven?|verschraubung|schraubung){_ID}|resultid|ergebnisid",
        "(?:id|cislo)?(?:krivk[ay]|utazeni|sroubovani)",
        f"(?:cycle|run|test|measurement|screw|bolt|zyklus|messung|versuch|schraube){_ID}",
        "(?:id|cislo)?(?:cyklus|cyklu|mereni|zkousk[ay]|sroubu?)",
    ),
    "file_name": ("filename|file|datei|dateiname|soubor|(?:nazev|jmeno)souboru|path|filepath",),
    "joint": (
        "joint|jointname|schraubstelle|schraubfall|spoj",
        "(?:programm?|prg|pset)(?:name|descr|description)|nazevprogramu",
        f"(?:programm?|prg|pset){_ID}|cisloprogramu",
    ),
    "part_id": (
        "partid",
        "part|workpiece(?:id)?|vin|idcode|bauteil(?:id)?|teileid|werkstuck(?:id)?|dil|iddilu",
        "barcode",
    ),
    "recorded_at": (
        "recordedat",
        "datetime|timestamp|zeitstempel|datum(?:und)?(?:uhr)?zeit|datuma?cas",
        "date|datum",
    ),
    "controller_result": (
        "controllerresult",
        "(?:tightening|overall|workpiece)?result|(?:gesamt)?ergebnis|vysledek",
        "status|bewertung|stav|oknok|ionio",
    ),
    "reason": ("(?:nok|nio)(?:reason|cause|grund|ursache)|fehler(?:grund|ursache|text)|errortext",),
    "tags": ("tags",),
    f"{TAG}station": (f"(?:virtual)?station(?:name|{_ID})|stanice",),
    f"{TAG}tool": (f"(?:tool|werkzeug)(?:name|serial(?:number|no)?|{_ID})|nastroj",),
    f"{TAG}spindle": (f"(?:spindle|spindel){_ID}|vreteno",),
    f"{TAG}position": (f"(?:screw|bolt|schraub)?position{_ID}|pozice",),
    f"{TAG}lot": (f"(?:lot|charge|chargen|los){_ID}|sarze",),
    f"{TAG}shift": ("shift|schicht|smena",),
}
_OWN_TAG = re.compile(r"tags?(?:[:.] ?|_)([^:\x00-\x1f]{1,64})", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Heading:
    """What a name and its cell in the row of units say about a column.

    ``rank`` is 0 for a role that the name gives, 1 for one that only the unit gives, and 2 for
    a drive's or a redundant reading. ``odd_unit`` is what stands where a unit of the role
    should. ``tag`` is the rest of the name, which tells curves side by side apart.
    """

    role: str | None
    rank: int
    unit: Unit | None
    odd_unit: str
    tag: str


@lru_cache(maxsize=4096)
def fact_named(name: str) -> tuple[str, int] | None:
    """Return the fact about a curve that a name stands for, and a rank: lower is surer."""
    if tag := _OWN_TAG.fullmatch(name.strip()):
        return TAG + tag[1].strip(), 0
    letters = re.sub(r"[\W_]", "", plain(name[:100]))
    for fact, patterns in _FACTS.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, letters):
                return fact, rank + fact.startswith(TAG)
    return None


def named_quantity(name: str) -> str | None:
    """Return what a name speaks of, even as a limit or a final value."""
    words = _WORDS.findall(plain(_CAMEL.sub(" ", name[:200])))
    named = (role for role, form in _ROLES.items() if any(map(form.fullmatch, words)))
    return next(named, None) or read_heading(name).role


def columns_called(names: list[str], wanted: str) -> list[int]:
    """Find columns by their whole name, their number, or their name without its unit."""
    if exact := [i for i, name in enumerate(names) if name == wanted]:
        return exact
    key, names = " ".join(plain(wanted).split()), [plain(name) for name in names]
    if key.isdecimal() and len(key) < 6:
        return [int(key) - 1] if 0 < int(key) <= len(names) else []
    bare = [re.sub(r"\s*[\[(][^\])]*[\])]$", "", name) for name in names]
    return [i for i in range(len(names)) if key in (names[i], bare[i])]


def key_columns(cells: list[str]) -> dict[str, tuple[int, int]]:
    """Return the rank and index of the best column for each key of a labels file."""
    facts = [(*fact, i) for i, cell in enumerate(cells) if (fact := fact_named(cell))]
    best = {key: (rank, i) for key, rank, i in sorted(facts, reverse=True)}
    return {key: best[key] for key in ("file_name", "id") if key in best}


@lru_cache(maxsize=4096)
def read_heading(name: str, unit_cell: str = "", role: str | None = None) -> Heading:
    """Read a column's name; ``role`` is given where the user has chosen the column."""
    name = name[:200].translate(_WIDE_BRACKETS)
    bracketed = [text.strip() for text in _BRACKETS.findall(name)]
    stated = next((text for text in reversed(bracketed) if parse_unit(text)), None)
    rest = _BRACKETS.sub(lambda m: " " if m[1].strip() == stated else m[0], name)
    rest = _CAMEL.sub(" ", rest.replace("º", "°"))
    spans = list(_WORDS.finditer(rest))
    words = [plain(span[0]) for span in spans]
    named = next((r for r, form in _ROLES.items() if any(map(form.fullmatch, words))), None)
    quantity = MEASUREMENTS[wanted][1] if (wanted := role or named) else None

    unit_cell = unit_cell.strip("[](){}-–— ")
    unit: Unit | None
    unit_words, odd = range(0), ""
    if stated:
        unit = parse_unit(stated)
    else:
        unit, unit_words = _unit_among(words, quantity, is_alone=len(words) == 1)
        last = bracketed[-1].strip("-– ") if bracketed else ""
        if last and (unit is None or spans[unit_words[0]].start() > rest.rfind(last) - 1):
            unit, odd = None, last
    if scale := _NO_UNIT.search(plain(rest).replace("_", " ")):
        unit, odd = None, scale[0]
    if unit_cell:
        below = parse_unit(unit_cell)
        if unit and below and unit.factor != below.factor:
            odd, unit = f"{unit.symbol} and {below.symbol}", None
        elif below or not unit:
            unit, odd = below, "" if below else unit_cell
    if unit and quantity and unit.quantity != quantity:
        odd, unit = unit.symbol, None

    others = [word for i, word in enumerate(words) if i not in unit_words]
    rank = 2 if any(map(_SECOND_BEST.fullmatch, others)) else 0 if named else 1
    if role is None and not any(map(_DERIVED.fullmatch, others)):
        role = named or (unit.quantity if unit else None)
        if role == "torque":
            parts = (r for r, form in _TORQUE_PARTS.items() if any(map(form.fullmatch, others)))
            role = next(parts, role)
    for i in reversed(range(len(words))):
        if (
            i in unit_words
            or _FILLERS.fullmatch(words[i])
            or (named and _ROLES[named].fullmatch(words[i]))
        ):
            rest = f"{rest[: spans[i].start()]} {rest[spans[i].end() :]}"
    tag = " ".join(rest.split()).strip(" _-–.,:;/·*#[](){}")
    return Heading(role, rank, unit, odd, tag)


def _unit_among(
    words: list[str], quantity: Quantity | None, is_alone: bool
) -> tuple[Unit | None, range]:
    """Find a unit without brackets, as in ``torque_lbf_in_2``, and the words that spell it."""
    if is_alone and quantity is None and not _BARE_UNITS.fullmatch(words[0]):
        return None, range(0)
    for end in range(len(words), 0, -1):
        for start in range(max(end - 2, 0), end):
            first = words[start]
            # In "M Nm" or "torque_c_nm" the letter is a symbol or a tag, and no prefix.
            if end - start > 1 and (first.isdigit() or (len(first) == 1 and first != "n")):
                continue
            unit = parse_unit("".join(words[start:end]))
            if unit is None or unit.quantity != (quantity or unit.quantity):
                continue
            # With no role to go by, "std", "day" or "n" is more likely a word than a unit.
            is_telling = (
                unit.quantity == "torque"
                or _BARE_UNITS.fullmatch(first)
                or (end > 1 and first in ("s", "n", "rad", "grad"))
            )
            if quantity or (is_telling and end == len(words)):
                return unit, range(start, end)
    return None, range(0)
