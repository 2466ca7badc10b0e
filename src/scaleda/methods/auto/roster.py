"""The roster: the parts of the problem, and the entries that are at work on each.

Whenever the findings change, the roster consults the table again. It adds an entry for each row that has come to
apply, and retires those that no longer do. It also puts a search to sleep when it has converged, and wakes it when
another search has moved its variables, or when the cost has fallen so far that finer slopes may show.
"""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.auto import sharing, table
from scaleda.methods.auto.context import Account
from scaleda.methods.auto.entry import Entry, Part
from scaleda.methods.auto.findings import SUBGROUPS, Findings
from scaleda.methods.auto.policy import AT_ONCE
from scaleda.methods.auto.rows import Role, Row
from scaleda.methods.auto.scheduler import Scheduler
from scaleda.methods.auto.situation import Situation
from scaleda.methods.base import Method
from scaleda.methods.protocols import cooperative

# A sleeping search is woken when the cost has fallen to this share of what it was, because rounding may have hidden its
# slope then. A larger share would wake it more often in vain.
_WAKING_SHARE = 1e-4


@dataclass
class Roster(Stored, tag="auto/roster"):
    """Parts and entries are never removed, so their numbers stay valid. An entry has the same one in the scheduler.

    Attributes:
        box: The box of all the variables.
        auto: The settings of `auto`, for the searches that run it inside themselves.
        scheduler: The books of whose turn it is.
        parts: All the parts that there have been. Part 0 is all the variables.
        entries: All the entries that there have been.
        next_affordable: Dear searches may begin only after so many evaluations. This is the next such number.
    """

    box: Box
    auto: Method
    scheduler: Scheduler = field(default_factory=Scheduler)
    parts: list[Part] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    next_affordable: float = np.inf

    @cached_property
    def _boxes(self) -> dict[int, Box]:
        return {0: self.box}

    @cached_property
    def _rows(self) -> dict[str, Row]:
        return {row.name: row for row in table.TABLE}

    def __getstate__(self) -> dict[str, object]:
        """Leave out the rows, whose functions cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_rows"}

    def row(self, entry: Entry) -> Row:
        return self._rows[entry.row]

    def situation(self, findings: Findings, part: int, restarts: int = 0, workers: int = 1) -> Situation:
        if part not in self._boxes:
            self._boxes[part] = self.box.part(self.parts[part].variables)
        return Situation(findings, self.parts[part].kind, self._boxes[part], part == 0, self.auto, restarts, workers)

    def with_role(self, role: Role) -> list[int]:
        """Return the numbers of the entries on the whole that have this role."""
        return [number for number in self.parts[0].entries if self.row(self.entries[number]).role is role]

    def accounts(self, parts: list[int]) -> list[Account]:
        """Return the accounts of the searches on these parts. Those on the whole need none."""
        return [self.entries[number].account for part in parts if part != 0 for number in self.parts[part].entries]

    def make_room_for(self, terms: int) -> None:
        """Allow fewer points in a batch, because each comes back with so many terms, which take memory too."""
        self.box = replace(self.box, others=self.box.others + terms)
        self._boxes = {0: self.box}

    # Consulting the table.

    def revise(self, findings: Findings) -> None:
        """Bring the parts and their entries into line with the findings."""
        current = self._current_parts(findings)
        for number, part in enumerate(self.parts):
            if number not in current:
                for place in list(part.entries):
                    self.retire(place)
                continue
            situation = self.situation(findings, number)
            part.is_stuck = situation.is_stuck
            for place in list(part.entries):
                self.reweigh(place, situation)
            self._add_missing_rows(number, situation)
        whole = self.situation(findings, 0)
        waits = (sharing.affordable_after(row, whole) for row in self._rows.values())
        self.next_affordable = min((wait for wait in waits if wait > findings.evaluations), default=np.inf)
        self.scheduler.first = [number for number in self.parts[0].entries if self.entries[number].weight >= AT_ONCE]

    def _current_parts(self, findings: Findings) -> list[int]:
        """Return the numbers of the parts that the findings call for. Those that exist already keep their searches."""
        known = {part.variables.tobytes(): number for number, part in enumerate(self.parts)}
        numbers: dict[int, None] = {}
        for kind, variables in findings.parts(self.box.size):
            number = known.setdefault(variables.tobytes(), len(self.parts))
            if number == len(self.parts):
                self.parts.append(Part(kind, variables))
            self.parts[number].kind, numbers[number] = kind, None
        self._relate(list(numbers), terms_split=findings.terms_split)
        return list(numbers)

    def _relate(self, numbers: list[int], *, terms_split: bool) -> None:
        """Note which of these parts overlap, and which are covered by smaller ones. The first is the whole."""
        parts = [self.parts[number] for number in numbers]
        is_subgroup = np.array([part.kind == SUBGROUPS for part in parts])
        overlaps = np.eye(len(parts), dtype=bool)
        overlaps[0] = overlaps[:, 0] = True
        for place in np.flatnonzero(is_subgroup).tolist():
            inside = np.zeros(self.box.size, bool)
            inside[parts[place].variables] = True
            overlaps[place] = overlaps[:, place] = [inside[part.variables].any() for part in parts]

        whole_is_split = terms_split or not is_subgroup[1:].all()
        for place, part in enumerate(parts):
            part.overlapping = np.array(numbers)[overlaps[place]].tolist()
            # A chain is a part that holds overlapping subgroups. That may be a group, or the whole.
            is_chain = not is_subgroup[place] and (overlaps[place] & is_subgroup).any()
            part.share = sharing.share_of_part(self.box.size, is_split=whole_is_split and not place, is_chain=is_chain)

    def _add_missing_rows(self, number: int, situation: Situation) -> None:
        part = self.parts[number]
        present = {self.entries[place].row for place in part.entries}
        for row in self._rows.values():
            weight = 0 if row.name in present else sharing.standing_weight(row, part, situation)
            if weight:
                self._add(
                    Entry(row.name, number, weight, repr(row.variant(situation))),
                    has_terms=bool(situation.traits.terms),
                )

    def reweigh(self, number: int, situation: Situation) -> None:
        """Give an entry the weight that its row has now.

        Retire it if that is 0, or if the row's variant has changed.
        """
        entry = self.entries[number]
        row = self.row(entry)
        if entry.is_whole and entry.spent:
            situation = self._with_history(situation, entry)
        weight = sharing.standing_weight(row, self.parts[entry.part], situation)
        variant = repr(row.variant(situation)) if weight else None
        if weight and entry.variant in (variant, None):
            self.scheduler.reweigh(number, weight / entry.weight)
            entry.weight, entry.variant = weight, variant
            if weight < AT_ONCE and number in self.scheduler.first and row.role is not Role.PROBE:
                self.scheduler.first.remove(number)
        else:
            self.retire(number)

    def _with_history(self, situation: Situation, entry: Entry) -> Situation:
        on_whole = (self.entries[number] for number in self.parts[0].entries)
        # The only searches that the entries watch for stagnation are the runs of the Gaussian.
        gaussians = [other.curve for other in on_whole if other.is_watched]
        leads, keeps_up = entry.curve.leads(gaussians), entry.curve.keeps_up_with(gaussians)
        return replace(situation, restarts=entry.restarts, spent=entry.spent, leads=leads, keeps_up=keeps_up)

    def _add(self, entry: Entry, *, has_terms: bool = False) -> int:
        part = self.parts[entry.part]
        delay = sharing.first_delay(self.row(entry), part, entry.weight, has_terms=has_terms)
        number = self.scheduler.add(delay)
        part.entries.append(number)
        self.entries.append(entry)
        if self.row(entry).role is Role.MODEL:
            self.scheduler.never_waiting.append(number)
        return number

    def add_copy(self) -> int:
        """Add a spare entry for workers that would be idle, and return its number.

        It is a copy of the search that has the fewest copies for its weight.
        """
        working = [entry for entry in self.entries if entry.weight]
        originals = [entry for entry in working if self.row(entry).role.can_be_copied] or working
        copies = Counter((entry.row, entry.part) for entry in originals)
        original = min(originals, key=lambda entry: copies[entry.row, entry.part] / entry.weight)
        number = self._add(Entry(original.row, original.part, original.weight, original.variant))
        self.scheduler.spare.append(number)
        return number

    def retire(self, number: int) -> None:
        entry = self.entries[number]
        self.parts[entry.part].entries.remove(number)
        entry.weight, entry.search = 0.0, None
        self.scheduler.sleep(number)

    def retire_all(self) -> None:
        for number in self._at_work():
            self.retire(number)

    def _at_work(self) -> list[int]:
        return [number for part in self.parts for number in part.entries]

    # Sleeping and waking.

    def spread_news(self, finder: Entry | None, parts: list[int], *, notable: bool) -> None:
        """Tell the searches on these parts that the `finder` has moved their variables. Only notable news wakes one."""
        if notable and finder and self.row(finder).role.explores:
            for number in self.parts[finder.part].entries:
                self.entries[number].made_last_gain = self.entries[number] is finder
        for part in parts:
            for number in self.parts[part].entries:
                entry = self.entries[number]
                if entry is finder:
                    continue
                if not entry.slept_at:
                    entry.has_news = True
                elif notable:
                    self.wake(number)

    def spread_ending(self, part: int, point: Vector, values: Values) -> None:
        """Tell the global searches of a part that another search has ended at this point."""
        for number in self.parts[part].entries:
            entry = self.entries[number]
            if self.row(entry).role is Role.GLOBAL:
                cooperative(entry.search).note_ending(point, values)

    def rest(self, number: int, cost_size: float) -> float:
        """Let a search sleep that has converged. Return the size of the cost below which it is to be woken.

        A probe that has ended is retired instead.
        """
        entry = self.entries[number]
        if self.row(entry).role is Role.PROBE:
            self.retire(number)
            return 0.0
        self.scheduler.sleep(number)
        entry.slept_at = cost_size or math.ulp(0)  # A value of 0 would mean that it is awake.
        return _WAKING_SHARE * cost_size

    def wake_for(self, cost_size: float) -> float:
        """Wake the searches to which a cost of this size may show more. Return the size at which to wake the next."""
        at_work = self._at_work()
        for number in at_work:
            if cost_size < _WAKING_SHARE * self.entries[number].slept_at:
                self.wake(number)
        return _WAKING_SHARE * max((self.entries[number].slept_at for number in at_work), default=0)

    def wake(self, number: int) -> None:
        self.entries[number].has_news, self.entries[number].slept_at = True, 0.0
        self.scheduler.wake(number)
