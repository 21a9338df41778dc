"""Units as exports spell them, and their size in tqml's own: N·m, degrees, seconds, newtons."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

Quantity = Literal["torque", "angle", "time", "force"]

# Exact by definition.
_KGF_N = 9.80665
_LBF_N = 0.45359237 * _KGF_N
_INCH_M = 0.0254
_FOOT_M = 0.3048


@dataclass(frozen=True, slots=True)
class Unit:
    """A value in this unit, times ``factor``, is in tqml's unit of the quantity."""

    symbol: str
    quantity: Quantity
    factor: float


# Spellings are given as `_spelling` leaves them: lower case, without accents or punctuation.
_UNITS = {
    Unit(
        "N·m", "torque", 1.0
    ): "nm newtonmeter newtonmetre newtonmeters newtonmetres newtonmetr нм",
    Unit("dN·m", "torque", 0.1): "dnm",
    Unit("N·cm", "torque", 0.01): "ncm cnm",
    Unit("mN·m", "torque", 0.001): "mnm nmm",
    Unit("daN·m", "torque", 10.0): "danm",
    Unit("kN·m", "torque", 1000.0): "knm",
    Unit("lbf·in", "torque", _LBF_N * _INCH_M): "lbfin lbin lbsin inlbf inlb inlbs inchpounds",
    Unit("lbf·ft", "torque", _LBF_N * _FOOT_M): "lbfft lbft lbsft ftlbf ftlb ftlbs footpounds",
    Unit("ozf·in", "torque", _LBF_N / 16 * _INCH_M): "ozfin ozin inozf inoz",
    Unit("kgf·m", "torque", _KGF_N): "kgfm kgm kpm",
    Unit("kgf·cm", "torque", _KGF_N / 100): "kgfcm kgcm kpcm",
    Unit("gf·cm", "torque", _KGF_N / 100_000): "gfcm gcm",
    Unit("°", "angle", 1.0): "° deg degs degree degrees grad grd stupen stupne stupnu st град 度",
    Unit("rad", "angle", 180 / math.pi): "rad radian radians radiant radiany",
    Unit("turns", "angle", 360.0): (
        "turn turns rev revs revolution revolutions u umdr umdrehung umdrehungen ot otacka otacky"
    ),
    Unit(
        "s", "time", 1.0
    ): "s sec secs second seconds sek sekunde sekunden sekunda sekundy с сек 秒",
    Unit("ms", "time", 1e-3): "ms msec msek millisecond milliseconds millisekunden milisekundy мс",
    Unit("µs", "time", 1e-6): "us usec microsecond microseconds mikrosekunden mikrosekundy",
    Unit("ns", "time", 1e-9): "ns nsec",
    Unit("min", "time", 60.0): "min minute minutes minuten minuty",
    Unit("h", "time", 3600.0): "h hr hrs hour hours std stunden hod hodiny",
    Unit("d", "time", 86_400.0): "d day days tage dny",
    Unit("N", "force", 1.0): "n newton newtons",
    Unit("daN", "force", 10.0): "dan",
    Unit("kN", "force", 1000.0): "kn kilonewton kilonewtons",
    Unit("lbf", "force", _LBF_N): "lbf lb lbs",
    Unit("kip", "force", 1000 * _LBF_N): "kip kips klbf",
    Unit("kgf", "force", _KGF_N): "kgf kp",
}
_BY_SPELLING = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_SCALED = re.compile(r"[x×]?\s*(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)(?:\s*/\s*(\d+))?\s*(\D+)")


def own_unit(quantity: Quantity) -> Unit:
    """Return the unit that tqml computes in."""
    return next(unit for unit in _UNITS if unit.quantity == quantity and unit.factor == 1)


def unit_symbols(quantity: Quantity) -> list[str]:
    return [unit.symbol for unit in _UNITS if unit.quantity == quantity]


def plain(text: str) -> str:
    """Return text in lower case and without accents, for comparing names."""
    letters = unicodedata.normalize("NFKD", text.replace("º", "°").replace("˚", "°").casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """Return the unit that text spells, with a scale such as ``0.001 ms``, or None."""
    text = text.strip().strip("[](){}").strip()
    if len(text) > 40 or re.match(r"MN\W?m", text):  # mega, which lower case would turn to milli
        return None
    if not (scaled := _SCALED.fullmatch(text)):
        return _BY_SPELLING.get(_spelling(text))
    unit = _BY_SPELLING.get(_spelling(scaled[3]))
    scale, divisor = float(scaled[1].replace(",", ".")), float(scaled[2] or 1)
    if unit is None or not divisor or not 1e-12 < scale / divisor < 1e12:
        return None
    scale /= divisor
    return Unit(f"{scale:g} {unit.symbol}", unit.quantity, scale * unit.factor)


def _spelling(text: str) -> str:
    return re.sub(r"[\s·⋅∙•×*._\-–‑]", "", plain(text)).replace("μ", "u")
