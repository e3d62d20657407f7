"""Features that every subset must have."""

import numpy as np
import torch
from torch import Tensor

from ...engines.state import NativeObjective
from ..classifiers.validation import DeviceTables


class KeptFeatures(DeviceTables):
    """A repair. It adds the first `n_kept` of the ranking, and removes the last ones until at most `most` are left."""

    def __init__(self, n_kept: int, ranking: np.ndarray, most: int) -> None:
        super().__init__()
        self._n_kept = n_kept
        self._order = ranking.astype(np.int64)
        self._most = most

    def tables(self) -> dict[str, np.ndarray]:
        places = np.argsort(self._order)
        return {"order": self._order, "places": places, "is_kept": places < self._n_kept}

    def __call__(self, bits: Tensor) -> Tensor:
        device = bits.device
        in_order = (bits | self.tensor("is_kept", device)).index_select(-1, self.tensor("order", device))
        stays = in_order & (in_order.cumsum(-1, dtype=torch.int32) <= self._most)
        return stays.index_select(-1, self.tensor("places", device))

    def before(self, objective: NativeObjective) -> NativeObjective:
        from ..classifiers.kernels.keeping import after_repair

        return after_repair(objective, self._order, self._n_kept, self._most)
