"""The parts and their searches, kept in line with the table as the findings change."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.methods.auto import table
from scaleda.methods.auto.context import Account
from scaleda.methods.auto.entry import Entry, Part
from scaleda.methods.auto.findings import SUBGROUPS, Findings, Piece
from scaleda.methods.auto.race import Race
from scaleda.methods.auto.rows import AT_ONCE, Role, Row
from scaleda.methods.auto.scheduler import Scheduler
from scaleda.methods.auto.situation import Situation
from scaleda.methods.base import Method

_SAFETY = 0.02  # of their weights, which searches on the whole keep once it is split, in case a probe was wrong
_SMALL = 3  # variables: they keep this over their number if that is more, since a split then saves little
_CHAIN_SHARE = 0.5  # the same for a chain of overlapping sets, whose shared variables only it can settle
_FAVOUR = 3  # times its weight, for the search that made a part's last discovery
_CONFIRMED = 4  # a part on which a run from elsewhere has ended at the best cost is probably solved
_FINER = 1e-4  # of the cost, at which a sleeping search is woken: rounding may have hidden its slope
_FIRST_TURN = 8, 100  # evaluations that a first turn is taken to cost: so many, and one a variable up to this
_COPIED = (Role.MULTISTART, Role.NESTED, Role.POPULATION)


@dataclass
class Roster(Stored, tag="auto/roster"):
    """Part 0 is all the variables. An entry has the same number here and in the scheduler, for good."""

    box: Box
    auto: Method  # for the searches that run it inside themselves
    scheduler: Scheduler = field(default_factory=Scheduler)
    parts: list[Part] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)

    @cached_property
    def _boxes(self) -> dict[int, Box]:
        return {0: self.box}

    @cached_property
    def _rows(self) -> dict[str, Row]:
        return {row.name: row for row in table.TABLE}

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_rows"}

    def make_room_for(self, terms: int) -> None:
        """A batch holds each point's terms too, so it gets fewer rows."""
        self.box = replace(self.box, others=self.box.others + terms)
        self._boxes = {0: self.box}

    def row(self, entry: Entry) -> Row:
        return self._rows[entry.row]

    def situation(self, findings: Findings, part: int, restarts: int = 0, workers: int = 1) -> Situation:
        if part not in self._boxes:
            self._boxes[part] = self.box.part(self.parts[part].variables)
        return Situation(findings, self.parts[part].kind, self._boxes[part], part == 0, self.auto, restarts, workers)

    def weight(self, number: int) -> float:
        """The table's, by how the entry and its part have fared."""
        entry = self.entries[number]
        weight = entry.weight * (_FAVOUR if entry.favoured else 1)
        return weight if entry.is_whole else weight / (1 + _CONFIRMED * self.parts[entry.part].confirmations)

    def revise(self, findings: Findings) -> None:
        current = self._parts_for(findings.pieces(self.box.size))
        if findings.terms_split or any(self.parts[number].kind != SUBGROUPS for number in current - {0}):
            self.parts[0].share = min(1.0, max(_SAFETY, _SMALL / self.box.size))
        for number, part in enumerate(self.parts):
            situation = self.situation(findings, number)
            for place in list(part.entries):
                if number in current:
                    self.reweigh(place, situation)
                else:
                    self.retire(place)
            kept = {self.entries[place].row for place in part.entries}
            for row in self._rows.values() if number in current else ():
                if row.name not in kept and (weight := _weight(row, part, situation)):
                    self.add(Entry(row.name, number, weight, repr(row.variant(situation))))
        self.scheduler.only = [number for number in self.parts[0].entries if self.entries[number].weight >= AT_ONCE]

    def reweigh(self, number: int, situation: Situation) -> None:
        """Or retire it, if its row no longer applies as it did."""
        entry, row = self.entries[number], self.row(self.entries[number])
        if entry.is_whole and entry.spent:
            gaussians = [self.entries[other].pace for other in self.parts[0].entries if self.entries[other].is_watched]
            leads, keeps_up = entry.pace.leads(gaussians), entry.pace.keeps_up_with(gaussians)
            situation = replace(situation, restarts=entry.restarts, has_run=True, leads=leads, keeps_up=keeps_up)
        weight = _weight(row, self.parts[entry.part], situation)
        if weight and repr(row.variant(situation)) == entry.variant:
            self.scheduler.reweigh(number, weight / entry.weight)
            entry.weight = weight
        else:
            self.retire(number)

    def _parts_for(self, pieces: list[Piece]) -> set[int]:
        """Their numbers. Those that are there already keep their searches."""
        known = {part.variables.tobytes(): number for number, part in enumerate(self.parts)}
        numbers = []
        for kind, variables in pieces:
            numbers.append(known.setdefault(variables.tobytes(), len(self.parts)))
            if numbers[-1] == len(self.parts):
                self.parts.append(Part(kind, variables))
            self.parts[numbers[-1]].kind = kind
        self._relate(list(dict.fromkeys(numbers)))
        return set(numbers)

    def _relate(self, numbers: list[int]) -> None:
        parts = [self.parts[number] for number in numbers]
        chained = np.array([part.kind == SUBGROUPS for part in parts])
        overlaps = np.eye(len(parts), dtype=bool)
        overlaps[0] = overlaps[:, 0] = True
        for place in np.flatnonzero(chained):
            inside = np.zeros(self.box.size, bool)
            inside[parts[place].variables] = True
            overlaps[place] = overlaps[:, place] = [inside[part.variables].any() for part in parts]
        for part, row, is_chained in zip(parts, overlaps, chained, strict=True):
            part.overlapping = np.array(numbers)[row].tolist()
            part.share = _CHAIN_SHARE if not is_chained and (row & chained).any() else 1.0

    def add(self, entry: Entry) -> int:
        # As if it had had a turn, so that on a tiny budget the heaviest go first.
        turn = _FIRST_TURN[0] + min(len(self.parts[entry.part].variables), _FIRST_TURN[1])
        self.parts[entry.part].entries.append(number := self.scheduler.add(delay=2 * turn / entry.weight))
        self.entries.append(entry)
        if self.row(entry).role is Role.MODEL:
            self.scheduler.patient.append(number)
        return number

    def add_copy(self) -> int:
        """One more of the search from new starts that has the fewest for its weight. For workers who would be idle."""
        working = [entry for entry in self.entries if entry.weight]
        copiable = [entry for entry in working if self.row(entry).role in _COPIED] or working
        counts = Counter((entry.row, entry.part) for entry in copiable)
        original = min(copiable, key=lambda entry: counts[entry.row, entry.part] / entry.weight)
        self.scheduler.spare.append(self.add(Entry(original.row, original.part, original.weight, original.variant)))
        return self.scheduler.spare[-1]

    def with_role(self, role: Role) -> list[int]:
        """The entries on the whole."""
        return [number for number in self.parts[0].entries if self.row(self.entries[number]).role is role]

    @property
    def model(self) -> Entry | None:
        return next(map(self.entries.__getitem__, self.with_role(Role.MODEL)), None)

    @property
    def race(self) -> Race | None:
        searches = (self.entries[number].search for number in self.with_role(Role.RACE))
        return next((search for search in searches if isinstance(search, Race)), None)

    def call_race(self, evaluations: int) -> None:
        for number in self.with_role(Role.RACE):
            if isinstance(race := self.entries[number].search, Race) and evaluations >= race.due:
                self._wake(number)

    def accounts(self, parts: list[int]) -> list[Account]:
        """Of the searches on these parts. Those on the whole need none."""
        return [self.entries[number].account for part in parts if part != 0 for number in self.parts[part].entries]

    def spread_news(self, finder: Entry | None, parts: list[int], *, notable: bool) -> None:
        """Tell the searches on these parts that their variables have moved. Only notable news wakes one."""
        if notable and finder and self.row(finder).role not in (Role.PROBE, Role.MODEL, Role.RACE, Role.REFINER):
            for number in self.parts[finder.part].entries:
                self.entries[number].favoured = self.entries[number] is finder
        for number in (number for part in parts for number in self.parts[part].entries):
            if (entry := self.entries[number]) is finder:
                continue
            if not entry.level:
                entry.behind = True
            elif notable:
                self._wake(number)

    def rest(self, number: int, level: float) -> float:
        """A search has converged at a cost of this size. Returns the size below which to wake it."""
        if self.row(self.entries[number]).role is Role.PROBE:
            self.retire(number)
            return 0.0
        self.scheduler.sleep(number)
        self.entries[number].level = level or math.ulp(0)  # not 0, which means awake; but no cost is finer
        return _FINER * level

    def wake_for(self, level: float) -> float:
        """Wake those whom a cost of this size may show more. Returns the size below which to wake the next."""
        working = [number for part in self.parts for number in part.entries]
        for number in working:
            if level < _FINER * self.entries[number].level:
                self._wake(number)
        return _FINER * max((self.entries[number].level for number in working), default=0)

    def _wake(self, number: int) -> None:
        self.entries[number].behind, self.entries[number].level = True, 0.0
        self.scheduler.wake(number)

    def retire_all(self) -> None:
        for number in [number for part in self.parts for number in part.entries]:
            self.retire(number)

    def retire(self, number: int) -> None:
        entry = self.entries[number]
        self.parts[entry.part].entries.remove(number)
        entry.weight, entry.search = 0.0, None
        self.scheduler.sleep(number)


def _weight(row: Row, part: Part, situation: Situation) -> float:
    if situation.is_modelling and not row.early:
        return 0.0
    return float(row.weight(situation)) * (part.share if row.shared else 1)
