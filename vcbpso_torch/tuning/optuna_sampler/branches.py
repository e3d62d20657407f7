"""The branches of a conditional space, as its trials show them: which choices decide what else is asked for."""

from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .genes import Slot

_TRIALS_PER_PARAMETER = 4  # that a branch should get, for each parameter of its own


class Branch(NamedTuple):
    """One value of a switch: a parameter on which it depends what else is asked for."""

    switch: int  # the parameter's place
    point: np.ndarray  # the value, as the surrogate sees it
    unused: list[int]  # the parameters that are then never asked for


class Neglected(NamedTuple):
    """A choice that has had too few trials."""

    slot: Slot
    value: Any
    switches_above: list[Slot]  # may decide whether the parameter is asked for at all
    row_that_got_there: int  # a trial that did ask for it


class Branches:
    """`params` and `is_complete` have a row for each trial."""

    def __init__(self, slots: list[Slot], params: list[dict[str, Any]], is_complete: np.ndarray) -> None:
        self._slots = slots
        self._params = params
        self._is_complete = is_complete
        asked = [[slot.gene.name in own for slot in slots] for own in params]
        self._asked = np.array(asked, dtype=bool).reshape(len(params), len(slots))
        self._is_conditional = ~self._asked[is_complete].all(axis=0)  # for each parameter

    def another_asked_for_more(self, row: int) -> bool:
        """Whether some trial asked for all of this one's parameters, and for others too."""
        own = self._asked[row]
        has_all = self._asked[:, own].all(axis=1)
        has_others = self._asked[:, ~own].any(axis=1)
        return bool((has_all & has_others).any())

    def points(self, bits: np.ndarray) -> np.ndarray:
        """As the surrogate sees bits [N, n_bits]. A parameter that a point's branch does not use lies in the middle."""
        columns = [gene.dimension.points(bits[:, part]) for gene, part in self._slots]
        for branch in self._branches:
            is_in_branch = (columns[branch.switch] == branch.point).all(axis=1, keepdims=True)
            for place in branch.unused:
                middle = 0.5 / columns[place].shape[1]
                columns[place] = np.where(is_in_branch, middle, columns[place])
        return np.hstack(columns)

    @cached_property
    def most_neglected(self) -> Neglected | None:
        """The choice that has had the least share of the trials it should get, if any has had too few."""
        neglected = None
        least_share = 1.0
        for place, slot in enumerate(self._slots):
            if slot.gene.choices is None:
                continue
            rows_by_value = self._rows_by_value(place)
            if not rows_by_value:
                continue
            for value in slot.gene.choices:
                rows = rows_by_value.get(repr(value), [])
                share = len(rows) / self._trials_wanted(place, rows)
                if share < least_share:
                    least_share = share
                    first_row = int(self._asked[:, place].argmax())
                    neglected = Neglected(slot, value, self._switches_above(place), first_row)
        return neglected

    def _trials_wanted(self, place: int, rows: list[int]) -> int:
        """For one value of a parameter, which these trials had."""
        if place not in self._switches:
            return 1
        own_parameters = int((self._asked[rows].any(axis=0) & self._is_conditional).sum())
        return max(1, _TRIALS_PER_PARAMETER * own_parameters)

    def _switches_above(self, place: int) -> list[Slot]:
        if self._asked[:, place].all():
            return []
        return [self._slots[switch] for switch in self._switches if switch != place]

    def _rows_by_value(self, place: int) -> dict[str, list[int]]:
        """The trials that asked for a parameter, by the text of its value."""
        name = self._slots[place].gene.name
        rows = defaultdict(list)
        for row in np.flatnonzero(self._asked[:, place]).tolist():
            rows[repr(self._params[row][name])].append(row)
        return rows

    @cached_property
    def _switches(self) -> set[int]:
        return {branch.switch for branch in self._branches}

    @cached_property
    def _branches(self) -> list[Branch]:
        if not self._is_conditional.any():
            return []
        return [branch for place in range(len(self._slots)) for branch in self._branches_of(place)]

    def _branches_of(self, place: int) -> list[Branch]:
        gene = self._slots[place].gene
        if gene.choices is None:
            return []
        # For each value, what its complete trials asked for, as bool [trials, parameters]
        asked_by_value = {}
        for text, rows in self._rows_by_value(place).items():
            complete = [row for row in rows if self._is_complete[row]]
            if complete:
                asked_by_value[text] = self._asked[complete]
        if len(asked_by_value) < 2:
            return []

        # The value decides on a parameter if, for every value, its trials either all asked for it or none did.
        is_decided = np.all([asked.all(axis=0) | ~asked.any(axis=0) for asked in asked_by_value.values()], axis=0)
        is_ever_asked = np.any([asked.any(axis=0) for asked in asked_by_value.values()], axis=0)
        branches = []
        for value in gene.choices:
            if repr(value) not in asked_by_value:
                continue
            is_unused = is_decided & is_ever_asked & ~asked_by_value[repr(value)].any(axis=0)
            if is_unused.any():
                point = gene.dimension.points(np.array([gene.encode(value)]))[0]
                branches.append(Branch(place, point, np.flatnonzero(is_unused).tolist()))
        return branches
