"""Which columns to take. Where a table has two readings, the user chooses."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase

from tqml.curve import MIN_SAMPLES
from tqml.errors import InputError
from tqml.readers.facts import is_result, is_serial_date
from tqml.readers.options import MEASUREMENTS, TAG, Note, Notify, ReadOptions
from tqml.readers.tables.layout import CLOCK, Layout, NoTableError
from tqml.readers.tables.names import Heading, columns_called, fact_named, read_heading
from tqml.readers.tables.numbers import is_missing, is_number
from tqml.readers.tables.preamble import TIME_OF_DAY
from tqml.readers.text import listed, quoted
from tqml.units import parse_unit, plain

_AXES = ("angle", "time")
_DATE_OR_CLOCK = re.compile(r"\d:\d|\d([./-]) ?\d\d?\1 ?\d")
_PLOT_AXIS = re.compile(r"([xy])(?:[-_ ]?(?:axis|achse|values?|werte?))?[-_ .]*\d*", re.IGNORECASE)
_SENSOR = re.compile(r"sensor|transducer|messsystem|aufnehmer|geber|snimac|cidlo|raw|filter|roh")


@dataclass(slots=True)
class Choice:
    """The columns by role of each curve side by side, and the columns that hold facts."""

    groups: list[dict[str, int]]
    tags: list[str]
    facts: dict[str, int]
    roles: dict[int, str]
    clocks: set[int]  # time as 06:14:09.250


class Columns:
    """Chooses among the columns of one table, given the cells of its first samples."""

    def __init__(
        self,
        layout: Layout,
        cells: list[list[str]],
        options: ReadOptions,
        source: str,
        notify: Notify,
    ) -> None:
        self._layout, self._cells, self._options = layout, cells, options
        self._source, self._notify = source, notify
        self._names = layout.names
        self._clocks = {i for i, own in enumerate(cells) if own and CLOCK.fullmatch(own[0].strip())}

    def choose(self) -> Choice:
        given = self._given()
        taken = {index for indexes in given.values() for index in indexes}
        free = [i for i in range(len(self._names)) if i not in taken]
        found = {
            role: given[role] if role in given else self._named(role, free) for role in MEASUREMENTS
        }
        if not found["torque"] and "torque" not in given:
            found |= self._plot_axes(found, free)
        for role, wanted in self._options.columns.items():
            if "*" in wanted and role in MEASUREMENTS:  # a pattern leaves other roles theirs
                found[role] = self._by_pattern(role, wanted, found)
        # Beside the thread's MG, MK is the head's share; alone, it is Czech for the whole torque.
        heads = [i for i in found["torque"] if self._heading(i).tag == "MK"]
        if heads and found["thread_torque"] and len(found["torque"]) > 1 and not given:
            found["torque"].remove(heads[0])
            found["bearing_torque"].append(heads[0])
        lead = next((role for role in ("torque", "force") if found[role]), None)
        if lead is None:
            raise NoTableError(
                f"no column is known to be torque{self.advice('torque')}", self._source
            )
        groups = self._groups(lead, found)
        measured = {index: role for group in groups for role, index in group.items()}
        facts = self._facts(given, [i for i in free if i not in measured or i in self._clocks])
        tags = self._tags(lead, groups) if len(groups) > 1 else [""]
        return Choice(groups, tags, facts, measured, self._clocks & measured.keys())

    def advice(self, role: str) -> str:
        """Tell how to find a missing channel, if any column could be it."""
        numeric = [i for i in self._layout.numeric if i < len(self._cells)]
        if role in MEASUREMENTS and sum(len(set(self._cells[i])) > 1 for i in numeric) < 2:
            return f"; the columns are {listed(self._names, 12)}, and at most one of them varies"
        if not any(self._names):
            count = len(self._names)
            return (
                f"; the {count} columns have no names, so give their numbers, "
                "as in --column angle=1 --column torque=2"
            )
        advice = f"; the columns are {listed(self._names, 12)}. Give --column {role}=NAME"
        if role == "torque" and len(self._layout.numeric) > 3:
            return f"{advice}, or --column 'torque=*' if each is a curve"
        return advice

    def _heading(self, index: int, role: str | None = None) -> Heading:
        return read_heading(self._names[index], self._layout.units[index], role)

    def _warn(self, text: str) -> None:
        self._notify(Note(self._source, text, warning=True))

    def _given(self) -> dict[str, list[int]]:
        given: dict[str, list[int]] = {}
        for role, wanted in self._options.columns.items():
            is_pattern = "*" in wanted and role in MEASUREMENTS
            given[role] = [] if is_pattern or not wanted else columns_called(self._names, wanted)
            if wanted and not is_pattern and not given[role]:
                cause = f"no column is {quoted(wanted)}{self.advice(role)}"
                raise NoTableError(cause, self._source)
        indexes = [index for role in MEASUREMENTS for index in given.get(role, ())]
        if twice := [index for index in indexes if indexes.count(index) > 1]:
            raise InputError(
                f"--column gives {self._layout.label(twice[0])} two roles", self._source
            )
        return given

    def _by_pattern(self, role: str, pattern: str, found: dict[str, list[int]]) -> list[int]:
        others = {i for other, indexes in found.items() if other != role for i in indexes}
        others = {i for i in others if self._heading(i).role != role}
        matches = [
            i
            for i in self._layout.numeric
            if i < len(self._names) and i not in others and not fact_named(self._names[i])
            if fnmatchcase(plain(self._names[i]), plain(pattern).replace("[", "[[]"))
        ]
        if not matches:
            raise NoTableError(f"no column fits {quoted(pattern)}{self.advice(role)}", self._source)
        return matches

    def _named(self, role: str, free: list[int]) -> list[int]:
        """Return the columns with the best claim to a role."""
        claims = {}
        for index in free:
            heading, cells = self._heading(index), self._cells[index]
            if heading.role != role or (role != "torque" and all(map(is_missing, cells))):
                continue
            is_clock, first = index in self._clocks, cells[:20]
            ticks = is_clock and len(set(first)) > len(first) / 2
            if role == "time" and _DATE_OR_CLOCK.search(cells[0]) and not ticks:
                continue  # when the run was made, or too coarse for its samples
            is_stamp = is_clock or bool(fact_named(self._names[index]))
            if role == "time" and is_stamp and len(set(first)) == 1:
                continue
            if role == "time" and is_serial_date(cells[0]) and "date" in plain(self._names[index]):
                continue
            claims[index] = (bool(heading.odd_unit), is_stamp, heading.rank)
        top = min(claims.values(), default=())
        best = [index for index, claim in claims.items() if claim == top]
        if passed := [i for i, claim in claims.items() if claim != top and claim[:2] == top[:2]]:
            taken, *others = map(self._layout.label, [best[0], *passed[:3]])
            text = f"{role} is {taken}, not {', '.join(others)}; --column {role}=NAME takes another"
            self._notify(Note(self._source, text))
        return best

    def _plot_axes(self, found: dict[str, list[int]], free: list[int]) -> dict[str, list[int]]:
        """Take the X and Y of an exported plot for angle and torque, unless units say otherwise."""
        axes: dict[str, list[int]] = {"x": [], "y": []}
        for index in free:
            if (axis := _PLOT_AXIS.fullmatch(self._names[index])) and not self._heading(index).role:
                axes[axis[1].lower()].append(index)
        has_axis = found["angle"] or found["time"]
        if not axes["y"] or found["force"] or bool(has_axis) == bool(axes["x"]):
            return {}
        self._warn(
            "Y is taken for torque"
            + ("" if has_axis else " and X for angle; else give --column time=X")
        )
        return {"torque": axes["y"]} | ({} if has_axis else {"angle": axes["x"]})

    def _groups(self, lead: str, found: dict[str, list[int]]) -> list[dict[str, int]]:
        """Give each column of the leading role the other columns that go with it."""
        leads = found[lead]
        has_own_axes = any(len(found[axis]) == len(leads) for axis in _AXES)
        if len(leads) > 1 and "*" not in self._options.columns.get(lead, ""):
            tags = [plain(self._heading(i).tag) for i in leads]
            is_sensor = any(map(_SENSOR.search, tags))
            is_run = all(fact_named(re.sub(r"[\d\W_]+", "", t)) for t in tags)
            if is_sensor or not (has_own_axes or is_run or len(leads) > 2):
                leads = [self._one(lead, leads, f", or --column '{lead}=*' if each is a curve")]
            elif not has_own_axes:
                self._warn(f"each of {len(leads)} {lead} columns is read as a curve of its own")
        groups = [{lead: index} for index in leads]
        by_tag = {plain(self._heading(group[lead]).tag): group for group in groups}
        for role, indexes in found.items():
            if role == lead or not indexes:
                continue
            tagged = {plain(self._heading(i).tag): i for i in indexes}
            is_tagged = len(groups) == len(by_tag) > 1 and len(tagged) == len(indexes)
            if (
                is_tagged
                and tagged.keys() <= by_tag.keys()
                and (len(tagged) > 1 or role not in _AXES)
            ):
                pairs = [(by_tag[tag], index) for tag, index in tagged.items()]
            elif len(indexes) == len(groups):
                pairs = list(zip(groups, indexes, strict=True))
            elif role in _AXES or (len(groups) == 1 and self._own_name(role, indexes)):
                shared = self._one(role, indexes)
                pairs = [(group, shared) for group in groups]
            else:
                self._warn(f"{role} is not taken: {self._doubt(role, indexes)}")
                continue
            for group, index in pairs:
                group[role] = index
        return groups

    def _own_name(self, role: str, indexes: list[int]) -> list[int]:
        name = MEASUREMENTS[role][0] if role in MEASUREMENTS else role
        own = [i for i in indexes if self._names[i] == name]
        return own or [i for i in indexes if self._names[i].lower() == role]

    def _one(self, role: str, indexes: list[int], advice: str = "") -> int:
        if len(indexes) == 1:
            return indexes[0]
        if len(own := self._own_name(role, indexes)) != 1:
            raise InputError(self._doubt(role, indexes) + advice, self._source)
        self._warn(f"{self._layout.label(own[0])} is taken, but {self._doubt(role, indexes)}")
        return own[0]

    def _doubt(self, role: str, indexes: list[int]) -> str:
        labels = " or ".join(map(self._layout.label, indexes[:6]))
        return f"{role} may be {labels}; choose with --column {role}=NAME or its number"

    def _tags(self, lead: str, groups: list[dict[str, int]]) -> list[str]:
        """Name curves side by side by another row of the header, or by their columns' names."""
        shared = set(groups[0].values()) & set(groups[1].values())
        for cells in [*self._layout.under_names, *self._layout.preamble[:-3:-1]]:
            own = [
                [cells[i].strip() for i in sorted(set(g.values()) - shared) if i < len(cells)]
                for g in groups
            ]
            tags = [next(filter(None, texts), "") for texts in own]
            has_one_each = all(len(set(texts) - {""}) == 1 for texts in own)
            if has_one_each and len(set(tags)) == len(tags) and not all(map(parse_unit, tags)):
                return tags
        tags = [self._heading(group[lead], lead).tag for group in groups]
        is_usable = all(tags) and not _PLOT_AXIS.fullmatch(tags[0]) and len(set(tags)) == len(tags)
        return tags if is_usable else [str(number + 1) for number in range(len(groups))]

    def _facts(self, given: dict[str, list[int]], free: list[int]) -> dict[str, int]:
        claims = []
        for index in free:
            fact, rank = fact_named(self._names[index]) or ("", 0)
            cells = [cell for cell in self._cells[index] if not is_missing(cell)]
            if fact == "file_name":
                fact, rank = "id", 9
            elif index in self._clocks and self._heading(index).role == "time" and not fact:
                is_dated = len(cells[0].strip().partition(":")[0]) > 2
                fact, rank = "recorded_at" if is_dated else TIME_OF_DAY, 9
            # A "Status" of 0 and 1, or a "Timestamp" in seconds, is not what we mean by it.
            if rank and cells and fact == "controller_result" and not is_result(cells[0]):
                continue
            if rank and cells and fact == "recorded_at" and is_number(cells[0]):
                is_date = "dat" in plain(self._names[index]) and is_serial_date(cells[0])
                fact = fact if is_date else ""
            if fact.startswith(TAG) and len(set(cells)) > len(self._cells[index]) / MIN_SAMPLES + 1:
                continue  # a "Position" that is measured
            if fact and fact not in given and cells:
                claims.append((rank, index, fact))
        facts = {fact: index for _, index, fact in sorted(claims, reverse=True)}
        return facts | {
            role: self._one(role, given[role])
            for role in given
            if given[role] and role not in MEASUREMENTS
        }
