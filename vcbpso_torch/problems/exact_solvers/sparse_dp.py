"""One constraint: a dynamic program over undominated states, outward from the break item, as in Pisinger's minknap.

Items are in order of profit per weight. A state takes all before the core, none after it, and some within. The core
grows by one item a step, on alternate sides, and a state is dropped once its linear bound cannot beat the best.
"""

from typing import NamedTuple

import numpy as np

from ..._support.jit.compiling import kernel_or_python
from . import dense_dp
from .bounds import cardinality_bound
from .instance import IntegerKnapsack, Work
from .products import exceeds

MAX_STATES = 2**24  # of 24 bytes, before and after a step: 0.8 GB
MAX_RECORDS = 2**23  # of 8 bytes, and as much again while they are compacted
_STATES_PER_SECOND = 1e8
_WORK_PER_CALL = 4_000_000
_WORK_BEFORE_SHORTCUTS = 200_000
_FIRST_COMPACTION = 2**16
# A state's trail has a bit for each of the latest steps that it took. Above those is its record of the earlier ones.
_WINDOW = 32
_STEPS_MASK = 2**_WINDOW - 1

WEIGHT, PROFIT, TRAIL = range(3)  # the columns of a state
# The places of the `status` that the kernel and Python hand each other
COUNT = 0  # of the states
LEFT = 1  # the next item before the core
RIGHT = 2  # the next item after it
STEPS = 3  # in this window
SIDE = 4  # which of the two arrays holds the states
BEST = 5  # the profit to beat
BEST_TRAIL = 6
WORK = 7  # states handled in this call


class _Totals(NamedTuple):
    weight: int
    profit: int


def search_states(instance: IntegerKnapsack) -> Work:
    """Ends without a proof only if neither the states nor a table fit the memory."""
    core = _Core(instance)
    work = 0
    next_shortcut = max(_WORK_BEFORE_SHORTCUTS, 4 * len(instance.profits))
    while not instance.is_proved:
        is_full = not core.make_room()
        if work > 0 and core.capacity < dense_dp.MAX_COLUMNS:
            # Going on for as long as the table would take costs at most twice the better choice.
            table_seconds = len(core.undecided()) * core.capacity / dense_dp.CELLS_PER_SECOND
            if is_full or work / _STATES_PER_SECOND > table_seconds:
                core.release()
                yield from _finish_by_table(instance, core)
                return
        if is_full:
            return
        done = core.grow()
        work += done
        if work >= next_shortcut and not instance.is_proved:
            next_shortcut = 2 * work
            core.pair_with_one_item()
            instance.limit(cardinality_bound(instance))
        if work >= _WORK_BEFORE_SHORTCUTS:
            yield done / _STATES_PER_SECOND


def _finish_by_table(instance: IntegerKnapsack, core: "_Core") -> Work:
    undecided = core.undecided()
    selection = np.arange(len(core.profits)) < core.split
    selection[undecided] = False
    room = core.capacity - int(core.weights @ selection)
    if room >= 0:
        selection[undecided] = yield from dense_dp.best_selection(
            core.profits[undecided], core.weights[undecided], room
        )
        core.offer(selection)
    instance.limit(instance.value)


class _Core:
    def __init__(self, instance: IntegerKnapsack) -> None:
        self._instance = instance
        self.profits = instance.profits[instance.order]
        self.weights = instance.weights[0, instance.order]
        self.capacity = int(instance.capacities[0])
        self.split = int(np.searchsorted(self.weights.cumsum(), self.capacity, "right"))  # the break item
        self._start = _Totals(int(self.weights[: self.split].sum()), int(self.profits[: self.split].sum()))
        self._states = np.zeros((2, 1024, 3), dtype=np.int64)
        self._states[0, 0, :2] = self._start
        self._status = np.zeros(8, dtype=np.int64)
        self._status[COUNT] = 1
        self._status[LEFT] = self.split - 1
        self._status[RIGHT] = self.split
        self._items = np.zeros(_WINDOW, dtype=np.int64)  # of the latest steps
        self._windows: list[np.ndarray] = []  # the earlier ones
        self._records = np.zeros(1, dtype=np.int64)  # trails as they were when a window closed; 0 is the empty one
        self._window_starts = np.zeros(0, dtype=np.int64)  # the first record of each window
        self._compact_at = _FIRST_COMPACTION
        gain = int(self.profits[self.split])
        size = int(self.weights[self.split])
        instance.limit(self._start.profit + (self.capacity - self._start.weight) * gain // size)

    @property
    def _live(self) -> np.ndarray:
        return self._states[self._status[SIDE], : self._status[COUNT]]

    def make_room(self) -> bool:
        """Whether there is room for another step."""
        if self._status[STEPS] == _WINDOW:
            self._close_window()
        needed = 2 * len(self._live)
        if needed > MAX_STATES or len(self._records) > MAX_RECORDS:
            return False
        if needed > self._states.shape[1]:
            grown = np.empty((2, min(4 * needed, MAX_STATES), 3), dtype=np.int64)
            grown[self._status[SIDE], : needed // 2] = self._live
            self._states = grown
        return True

    def release(self) -> None:
        self._states = self._states[:, :0].copy()

    def grow(self) -> int:
        """Take some steps, and return the number of states handled."""
        status = self._status
        instance = self._instance
        status[BEST] = instance.value
        status[WORK] = 0
        _take_steps(
            self.profits, self.weights, self.capacity, self.split, self._start, self._states, self._items, status
        )
        if status[BEST] > instance.value:
            self.offer(self._selection(int(status[BEST_TRAIL])))
        if status[COUNT] == 0 or (status[LEFT] < 0 and status[RIGHT] == len(self.profits)):
            instance.limit(instance.value)
        return int(status[WORK])

    def offer(self, ordered: np.ndarray) -> None:
        selection = np.empty_like(ordered)
        selection[self._instance.order] = ordered
        self._instance.offer(selection)

    def pair_with_one_item(self) -> None:
        """Try each item outside the core with the state that suits it best, which often fills the knapsack exactly."""
        live = self._live
        outside = np.r_[: self._status[LEFT] + 1, self._status[RIGHT] : len(self.profits)]
        signs = np.where(outside < self.split, -1, 1)
        partners = np.searchsorted(live[:, WEIGHT], self.capacity - signs * self.weights[outside], "right") - 1
        totals = np.where(partners >= 0, live[partners, PROFIT] + signs * self.profits[outside], -1)
        selection = self._selection(int(live[partners[totals.argmax()], TRAIL]))
        selection[outside[totals.argmax()]] ^= True
        self.offer(selection)

    def undecided(self) -> np.ndarray:
        """The items that a better selection could treat unlike the break solution. The margin covers rounding."""
        rate = self.profits[self.split] / self.weights[self.split]
        gap = self._start.profit + (self.capacity - self._start.weight) * rate - self._instance.value - 1
        worth = self.weights * rate
        return np.flatnonzero(np.abs(self.profits - worth) <= gap + 1e-14 * (self._instance.bound + worth))

    def _selection(self, trail: int) -> np.ndarray:
        selection = np.arange(len(self.profits)) < self.split
        items = self._items
        while trail:
            steps_taken = np.flatnonzero((trail >> np.arange(_WINDOW)) & 1)
            selection[items[steps_taken]] ^= True
            record = trail >> _WINDOW
            if not record:
                break
            items = self._windows[np.searchsorted(self._window_starts, record, "right") - 1]
            trail = int(self._records[record])
        return selection

    def _close_window(self) -> None:
        """Move the steps of each trail into a record."""
        trails = self._live[:, TRAIL]
        changed = np.flatnonzero(trails & _STEPS_MASK)
        first = len(self._records)
        self._records = np.append(self._records, trails[changed])
        trails[changed] = np.arange(first, len(self._records)) << _WINDOW
        self._windows.append(self._items.copy())
        self._window_starts = np.append(self._window_starts, first)
        self._status[STEPS] = 0
        if len(self._records) >= self._compact_at:
            self._compact()

    def _compact(self) -> None:
        """Drop the records that no state leads to."""
        trails = self._live[:, TRAIL]
        used = np.zeros(len(self._records), dtype=bool)
        reached = np.append(trails >> _WINDOW, 0)
        while len(reached):
            used[reached] = True
            earlier = self._records[reached] >> _WINDOW
            reached = earlier[~used[earlier]]
        places = np.append(0, used.cumsum())
        kept = self._records[used]
        self._records = (places[kept >> _WINDOW] << _WINDOW) | (kept & _STEPS_MASK)
        trails[:] = places[trails >> _WINDOW] << _WINDOW
        self._window_starts = places[self._window_starts]
        self._compact_at = min(max(3 * len(kept), _FIRST_COMPACTION), MAX_RECORDS)


@kernel_or_python
def _take_steps(
    profits: np.ndarray,
    weights: np.ndarray,
    capacity: int,
    split: int,
    start: _Totals,
    states: np.ndarray,
    items: np.ndarray,
    status: np.ndarray,
) -> None:
    """States rise in both weight and profit. A step merges them with those that treat one more item otherwise."""
    count = status[COUNT]
    left = status[LEFT]
    right = status[RIGHT]
    best = status[BEST]
    while 0 < 2 * count <= states.shape[1] and status[STEPS] < _WINDOW and status[WORK] < _WORK_PER_CALL:
        if left < 0 and right == len(profits):
            break
        if left < 0 or (right < len(profits) and right - split < split - left):
            item = right
            more_weight = weights[right]
            more_profit = profits[right]
            right += 1
        else:
            item = left
            more_weight = -weights[left]
            more_profit = -profits[left]
            left -= 1
        wanted = best + 1 - start.profit - more_profit
        room = capacity - start.weight - more_weight
        if exceeds(wanted, weights[split], room, profits[split]):
            continue  # no better selection changes this item

        # Room is worth at most the next item's rate, and an excess costs at least that of the next to go.
        # With no such item, room is worth nothing, and an excess cannot be mended.
        gain = profits[right] if right < len(profits) else 0
        gain_size = weights[right] if right < len(profits) else 1
        loss = profits[left] if left >= 0 else 1
        loss_size = weights[left] if left >= 0 else 0
        old = states[status[SIDE]]
        new = states[1 - status[SIDE]]
        mark = 1 << status[STEPS]
        plain = changed = kept = 0
        highest = -1
        while plain < count or changed < count:
            if changed == count or (plain < count and old[plain, WEIGHT] <= old[changed, WEIGHT] + more_weight):
                weight = old[plain, WEIGHT]
                profit = old[plain, PROFIT]
                trail = old[plain, TRAIL]
                plain += 1
            else:
                weight = old[changed, WEIGHT] + more_weight
                profit = old[changed, PROFIT] + more_profit
                trail = old[changed, TRAIL] | mark
                changed += 1
            if profit <= highest:
                continue
            highest = profit
            if weight <= capacity and profit > best:
                best = profit
                status[BEST_TRAIL] = trail
            rate, size = (gain, gain_size) if weight <= capacity else (loss, loss_size)
            if not exceeds(best + 1 - profit, size, capacity - weight, rate):
                if kept and new[kept - 1, WEIGHT] == weight:
                    kept -= 1
                new[kept, WEIGHT] = weight
                new[kept, PROFIT] = profit
                new[kept, TRAIL] = trail
                kept += 1
        items[status[STEPS]] = item
        status[STEPS] += 1
        status[SIDE] = 1 - status[SIDE]
        status[WORK] += 2 * count
        count = kept
    status[COUNT] = count
    status[LEFT] = left
    status[RIGHT] = right
    status[BEST] = best
