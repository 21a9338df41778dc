"""Which curve a row of labels means, after people and spreadsheets have retyped its key."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal

from tqml.curve import Curve
from tqml.errors import InputError
from tqml.readers.text import composed, listed, quoted

_WHOLE = re.compile(r"[0-9]+[.,]0{1,2}|[0-9][.,][0-9]{9,14}[eE]\+1[0-4]")
_GROUPED = re.compile(r"[0-9]{1,3}([ ,.\xa0\u202f])[0-9]{3}(?:\1[0-9]{3})+")
_SUFFIX = re.compile(
    r"(?:\.(?:jsonl?|ndjson|csv|tsv|txt|xlsx|parquet))?(?:\.gz|\.bz2|\.xz)?(?=#|$)"
)


def whole_number(key: str) -> str:
    """Undo what a spreadsheet does to an id that it takes for a number, where nothing was lost."""
    if _WHOLE.fullmatch(key) and (value := Decimal(key.replace(",", "."))) == int(value):
        return str(int(value))
    return key


def match_rows(
    file_names: list[str], ids: list[str], curves: Sequence[Curve], source: str
) -> list[list[int]]:
    """Return the rows of each curve. A file's name means all its curves, unless an id picks one."""
    by_file = _Index([curve.file_name] for curve in curves)
    by_id = _Index([curve.id, (curve.id or "").partition("#")[2]] for curve in curves)
    in_files = {name: _in_file(name, by_file, curves) for name in set(file_names)}
    goes_by_file = any(found for _, found in in_files.values())
    rows: list[dict[int, list[int]]] = [defaultdict(list) for _ in curves]
    for row, (name, id) in enumerate(zip(file_names, ids, strict=True)):
        looseness, found = in_files[name]
        if not (name and goes_by_file):
            looseness, found = by_id.find(id or name)
            places = {curves[i].digest() for i in found} if len(found) > 1 else set()
        else:
            if id and len(found) > 1:
                looseness, found = by_id.find(id, among=found)
            places = {_path(curves[i]) for i in found}
        if len(places) > 1:
            raise InputError(
                f"{quoted(id or name)} fits several curves, in "
                f"{listed((curves[i].source[-60:] for i in sorted(found)), 3)}; "
                "tell them apart by a column 'file_name' that includes the folder",
                source,
            )
        for index in found:
            rows[index][looseness].append(row)
    return [found[min(found)] if found else [] for found in rows]


class _Index:
    """Finds curves by a key as written or, failing that, by what retyping leaves of it."""

    def __init__(self, keys: Iterable[Iterable[str | None]]) -> None:
        self._tiers: tuple[dict[str, set[int]], ...] = (defaultdict(set), defaultdict(set))
        for index, own in enumerate(keys):
            for place, key in enumerate(own):
                if key:
                    self._tiers[1][_loose(key)].add(index)
                    if place == 0:
                        self._tiers[0][key].add(index)

    def find(self, key: str, among: set[int] | None = None) -> tuple[int, set[int]]:
        for looseness, form in enumerate((key, _loose(key))):
            found = self._tiers[looseness].get(form, set())
            if found := found if among is None else found & among:
                return looseness, found
        return 0, set()


def _loose(key: str) -> str:
    key = _SUFFIX.sub("", " ".join(composed(key).casefold().split()))
    key = re.sub(r"\D", "", key) if _GROUPED.fullmatch(key) else whole_number(key)
    return key.lstrip("0") or "0" if key.isdigit() else key


def _in_file(name: str, by_file: _Index, curves: Sequence[Curve]) -> tuple[int, set[int]]:
    """Find a file's curves; of files with one name, those whose folders agree best."""
    *folders, last = name.replace("\\", "/").split("/")
    looseness, found = by_file.find(last)
    for depth, folder in enumerate(reversed(folders), 2):
        within = {i for i in found if _path(curves[i]).split("/")[-depth:][0] == folder.casefold()}
        if not within:
            return looseness + 1, found
        found = within
    return looseness, found


def _path(curve: Curve) -> str:
    """Return the path in a curve's source, without the line or sheet that may follow it."""
    name = curve.file_name or ""
    return (curve.source[: curve.source.rfind(name)] + name).replace("\\", "/").casefold()
