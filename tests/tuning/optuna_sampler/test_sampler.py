import optuna
import pytest

from vcbpso_torch.tuning import BPSOSampler

pytestmark = pytest.mark.floors

optuna.logging.set_verbosity(optuna.logging.ERROR)


def bowl(trial):
    return sum((trial.suggest_int(f"x{axis}", 0, 15) - 11) ** 2 for axis in range(4))


def new_study(**options):
    return optuna.create_study(sampler=BPSOSampler(seed=0), **options)


def points(study):
    return [tuple(trial.params.items()) for trial in study.trials]


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
@pytest.mark.slow
def test_finds_the_best_without_repeats(direction, sign):
    study = new_study(direction=direction)
    study.optimize(lambda trial: sign * bowl(trial), 150)
    assert abs(study.best_value) <= 1 and len(set(points(study))) == 150


def test_the_order_of_completion_does_not_matter():
    def after_running(order):
        study = new_study()
        for _ in range(6):
            trials = [study.ask() for _ in range(3)]
            values = [bowl(trial) for trial in trials]
            for place in order:
                study.tell(trials[place], values[place])
        return points(study)

    assert after_running([0, 1, 2]) == after_running([2, 0, 1])


@pytest.mark.slow
def test_a_reloaded_study_goes_on_as_if_never_stopped(tmp_path):
    whole = new_study()
    whole.optimize(bowl, 16)
    for _ in range(2):
        storage = optuna.storages.RDBStorage(f"sqlite:///{tmp_path}/study.db")
        study = new_study(storage=storage, study_name="s", load_if_exists=True)
        study.optimize(bowl, 8)
        found = points(study)
        storage.engine.dispose()
    assert found == points(whole)


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_failed_pruned_enqueued_and_conditional_trials(n_jobs):
    def objective(trial):
        if trial.number % 7 == 0:
            raise ValueError
        if trial.suggest_categorical("kind", ["tree", "net", None]) == "net":
            return abs(trial.suggest_float("rate", 1e-4, 1, log=True) - 0.01)
        if trial.suggest_int("depth", 2, 20, step=2) > 10:
            trial.report(-5, 0)
            raise optuna.TrialPruned
        return 1 + trial.suggest_float("share", 0, 1, step=0.1)

    study = new_study()
    for params in ({}, {"kind": "net", "rate": 0.123456}, {"depth": 4}):
        study.enqueue_trial(params)
    study.optimize(objective, 90, n_jobs=n_jobs, catch=ValueError)
    assert study.trials[1].params["rate"] == 0.123456 and study.best_value < 0.01
    assert {trial.state.name for trial in study.trials} == {"COMPLETE", "FAIL", "PRUNED"}


@pytest.mark.slow
@pytest.mark.parametrize("by_function", [False, True])
def test_constraints_are_honoured(by_function):
    if not by_function and not hasattr(optuna.Trial, "set_constraint"):
        pytest.skip("needs Optuna 5")

    def shortfall(trial):
        return [2.5 - sum(trial.params.values())]

    def objective(trial):
        squares = sum(trial.suggest_float(f"x{axis}", 0, 1) ** 2 for axis in range(4))
        if not by_function:
            trial.set_constraint("enough", shortfall(trial)[0])
        return squares

    study = optuna.create_study(sampler=BPSOSampler(0, constraints_func=shortfall if by_function else None))
    study.optimize(objective, 50)
    values = [trial.value for trial in study.trials if shortfall(trial)[0] <= 0]
    assert len(values) > 18 and min(values) < 1.75  # random points: 10, and the optimum is 1.5625


def test_no_point_repeats_and_every_branch_is_explored():
    def objective(trial):
        branch = trial.suggest_categorical("branch", ["easy", "rough"])
        return trial.suggest_int(branch, 0, 29) + 100 * (branch == "rough")

    study = optuna.create_study(sampler=BPSOSampler(0))
    study.optimize(objective, 36)
    assert len({trial.value for trial in study.trials}) >= 35
    assert sum(trial.value >= 100 for trial in study.trials) >= 6
