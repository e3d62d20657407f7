"""What the kernels read, by their own names. The scheduler asks for its size, so this needs no Triton."""

import numpy as np

from ..metrics import Metric
from ..neighbours import NearestNeighbours
from ..validation import DeviceTables

MOST_NEIGHBOURS = 63  # with more, the sorted list does not fit a thread's registers, and every vote is exact
FEATURE_STEP = 4  # rows are padded with zeros to a multiple of it
METRIC_KERNELS = ("wrong_classes", "wrong_votes", "f1_error", "misordered_pairs")
_NO_FOLD = -2  # a row that no fold tests has -1


class KernelTables(DeviceTables):
    def __init__(self, model: NearestNeighbours, metric: Metric, weights: np.ndarray, feature_penalty: float) -> None:
        super().__init__()
        validation = model.validation
        n_rows, n_features = validation.features.shape
        self.width = n_features + -n_features % FEATURE_STEP
        self.numbers = {
            "n_rows": n_rows,
            "n_features": n_features,
            "width": self.width,
            "n_tests": validation.n_tests,
            "most_train_rows": model.most_train_rows,
            "n_classes": validation.n_classes,
            "class_mask": 2 ** (validation.n_classes - 1).bit_length() - 1,
            "neighbours": model.count,
            "output": model.output.value,
            "wrong_vote": model.wrong_vote,
            "metric": METRIC_KERNELS.index(metric.kernel),
            "n_terms": len(weights),
        }

        rows = np.zeros((n_rows, self.width), np.float32)
        rows[:, :n_features] = validation.features / (np.abs(validation.features).max() or 1.0)
        tests_of_each = [len(submatrix.tests) for submatrix in model.submatrices]
        indices = {
            "test_rows": validation.test_rows,
            "train_rows": model.train_rows,
            "first_train": np.repeat([each.train_rows.start for each in model.submatrices], tests_of_each),
            "stop_train": np.repeat([each.train_rows.stop for each in model.submatrices], tests_of_each),
            "classes": validation.classes,
            "truth": validation.classes[validation.test_rows],
            "class_counts": validation.class_counts(),
            "fold_of_row": model.fold_of_row,
            "skipped_fold": np.where(model.skips_own_fold, validation.fold_of_test, _NO_FOLD),
            "starts": metric.starts,
        }
        self._tables = {
            "features": np.ascontiguousarray(validation.features),
            "rows": rows,
            "columns": rows.T.copy(),
            "tested": rows[validation.test_rows].T.copy(),
            "weights": weights,
            "feature_penalty": np.array([feature_penalty]),
            **{name: table.astype(np.int32) for name, table in indices.items()},
        }

    def tables(self) -> dict[str, np.ndarray]:
        return self._tables
