"""`BPSOSampler` beside Optuna's random and TPE samplers: the median best value at equal trials. Lower is better."""

import argparse
import math
from functools import cache

import numpy as np
import optuna
from sklearn.datasets import load_digits
from sklearn.svm import SVC

from vcbpso_torch.tuning import BPSOSampler

from ..common import markdown_table

SAMPLERS = {"BPSO": BPSOSampler, "Random": optuna.samplers.RandomSampler, "TPE": optuna.samplers.TPESampler}
_COUPLINGS = np.random.default_rng(0).normal(size=(30, 30))
_digits = cache(lambda: load_digits(return_X_y=True))


def rosenbrock(trial: optuna.Trial) -> float:
    x = np.array([trial.suggest_float(f"x{axis}", -2, 2) for axis in range(4)])
    return float((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())


def rastrigin(trial: optuna.Trial) -> float:
    shifted = [trial.suggest_float(f"x{axis}", -5, 5) - 1.3 for axis in range(5)]
    return sum(x * x + 10 - 10 * math.cos(2 * math.pi * x) for x in shifted)


def switches(trial: optuna.Trial) -> float:
    on = np.array([trial.suggest_categorical(f"s{place}", [False, True]) for place in range(30)], dtype=float)
    return float(on @ _COUPLINGS @ on)


def svm_error(trial: optuna.Trial) -> float:
    params = {"kernel": trial.suggest_categorical("kernel", ["rbf", "poly", "sigmoid"])}
    params |= {name: trial.suggest_float(name, 1e-6, 1e3, log=True) for name in ("C", "gamma")}
    if params["kernel"] == "poly":
        params["degree"] = trial.suggest_int("degree", 1, 5)
    images, labels = _digits()
    return 100 - 100 * SVC(**params).fit(images[:200], labels[:200]).score(images[200:700], labels[200:700])


PROBLEMS = {
    "Rosenbrock, 4 floats": rosenbrock,
    "Rastrigin, 5 floats": rastrigin,
    "QUBO, 30 switches": switches,
    "SVM on digits, conditional; % wrong": svm_error,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", type=int, default=[50])
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    rows = []
    for name, objective in PROBLEMS.items():
        best = np.zeros((len(options.trials), len(SAMPLERS), options.seeds))
        for place, seed in np.ndindex(best.shape[1:]):
            study = optuna.create_study(sampler=list(SAMPLERS.values())[place](seed=seed))
            study.optimize(objective, max(options.trials))
            best[:, place, seed] = [min(trial.value for trial in study.trials[:count]) for count in options.trials]
        rows.append([name, *(" / ".join(f"{value:.3g}" for value in each) for each in np.median(best, axis=2))])
    print(markdown_table([" / ".join(SAMPLERS), *(f"{count} trials" for count in options.trials)], rows))


if __name__ == "__main__":
    main()
