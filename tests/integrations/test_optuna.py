import math
import pickle
import time

import optuna
import pytest

from scaleda.integrations.optuna import ScaledaSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


def bowl(trial):
    return sum((trial.suggest_float(name, -5, 5) - 1) ** 2 for name in "xy")


def study_of(**more):
    return optuna.create_study(**{"sampler": ScaledaSampler(seed=0)} | more)


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_floats_logs_steps_and_integers(direction, sign):
    def objective(trial):
        trial.suggest_categorical("unused", ["a", "b"])
        misses = [
            math.log(trial.suggest_float("rate", 1e-6, 1, log=True) / 1e-4),
            trial.suggest_float("gap", 0, 1, step=0.25) - 0.75,
            trial.suggest_int("layers", 2, 20, step=3) - 11,
            math.log(trial.suggest_int("width", 1, 512, log=True) / 64),
            trial.suggest_int("fixed", 3, 3) - 3,
        ]
        return sign * sum(miss**2 for miss in misses)

    (study := study_of(direction=direction)).optimize(objective, n_trials=500)
    found = {name: study.best_params[name] for name in ("rate", "gap", "layers", "width")}
    assert found == pytest.approx({"rate": 1e-4, "gap": 0.75, "layers": 11, "width": 64}, rel=0.02)


def test_failed_pruned_enqueued_and_abandoned_trials():
    def objective(trial):
        cost = bowl(trial)
        if trial.params["x"] > 3:
            raise optuna.TrialPruned
        return cost if trial.params["y"] < 3 else 1 / 0

    (study := study_of()).optimize(objective, n_trials=5, catch=ZeroDivisionError)
    study.enqueue_trial({"x": 0.5})
    study.optimize(objective, n_trials=5, catch=ZeroDivisionError)
    bowl(study.ask())
    study.optimize(objective, n_trials=250, catch=ZeroDivisionError)
    assert study.best_value < 1e-10


def test_a_parameter_that_only_some_trials_have_is_left_to_the_fallback():
    (study := study_of()).optimize(
        lambda t: bowl(t) + (0 * t.suggest_float("z", 0, 1) if t.number % 7 == 0 else 0), 200
    )
    assert study.best_value < 1e-10


def test_several_jobs():
    (study := study_of()).optimize(lambda trial: time.sleep(0.001) or bowl(trial), n_trials=400, n_jobs=3)
    assert study.best_value < 1e-6


def test_a_seed_repeats_a_study_and_a_reloaded_one_goes_on(tmp_path):
    storage = f"sqlite:///{tmp_path}/study.db"
    first, twin = study_of(storage=storage, study_name="s"), study_of()
    for study in (first, twin):
        study.optimize(bowl, n_trials=8)
    assert [trial.params for trial in first.trials] == [trial.params for trial in twin.trials]
    again = optuna.load_study(study_name="s", storage=storage, sampler=pickle.loads(pickle.dumps(first.sampler)))
    again.optimize(bowl, n_trials=70)
    assert again.best_value < 1e-8 and len({str(trial.params) for trial in again.trials[:16]}) == 16


def test_several_objectives_are_refused():
    with pytest.raises(ValueError, match="multi-objective"):
        study_of(directions=["minimize"] * 2).optimize(lambda trial: (bowl(trial), 0), n_trials=2)


def test_hyperband_and_its_pruned_trials():
    def objective(trial):
        cost = bowl(trial)
        for step in range(9):
            trial.report(cost + 3 / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return cost

    (study := study_of(pruner=optuna.pruners.HyperbandPruner(1, 9))).optimize(objective, 200)
    assert study.best_value < 1e-6


def test_a_fresh_sampler_in_each_job_takes_up_the_same_search():
    storage = optuna.storages.InMemoryStorage()
    (whole := study_of()).optimize(bowl, 60)
    study_of(storage=storage, study_name="s")
    for job in range(12):
        (study := optuna.load_study(study_name="s", storage=storage, sampler=ScaledaSampler(seed=job))).optimize(
            bowl, 5
        )
    assert [trial.params for trial in study.trials] == [trial.params for trial in whole.trials]


@pytest.mark.filterwarnings("ignore")
def test_a_parameter_that_is_held_and_a_space_that_grows():
    study = study_of(sampler=optuna.samplers.PartialFixedSampler({"x": 1.0}, ScaledaSampler(seed=0)))
    study.optimize(bowl, 40)
    assert study.best_value < 1e-10
    study.optimize(lambda trial: bowl(trial) - 1 + (trial.suggest_float("z", 0, 9) - 2) ** 2, 120)
    assert study.best_value == pytest.approx(-1, abs=1e-8)


def test_categories_are_searched_too():
    def objective(trial):
        return bowl(trial) + sum(trial.suggest_categorical(name, list("abcdef")) != name for name in "abcd")

    (study := study_of()).optimize(objective, 250)
    assert study.best_value < 1e-6


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("way", ["function", "trial"])
def test_constraints(way):
    if way == "trial" and not hasattr(optuna.Trial, "set_constraint"):
        pytest.skip("this Optuna has no set_constraint")

    def objective(trial):
        cost = bowl(trial)
        if way == "trial":
            trial.set_constraint("left", trial.params["x"])
        return cost

    sampler = ScaledaSampler(
        seed=0, constraints_func=(lambda trial: [trial.params["x"]]) if way == "function" else None
    )
    (study := study_of(sampler=sampler)).optimize(objective, 120)
    assert study.best_params["x"] <= 0 and study.best_value == pytest.approx(1)


def test_a_seeded_sampler_that_is_made_anew_for_each_trial_does_not_repeat_itself():
    study = study_of()
    for _ in range(12):
        study.sampler = ScaledaSampler(seed=0)
        study.optimize(lambda trial: trial.suggest_float("ab"[trial.number % 2], 0, 1), n_trials=1)
    assert len({trial.value for trial in study.trials}) == 12


@pytest.mark.parametrize(
    "held", [[1.0] * 40, [1 + number / 1000 for number in range(40)]], ids=["one value", "a sweep"]
)
def test_the_free_parameters_of_queued_trials_are_searched(held):
    study = study_of()
    for value in held:
        study.enqueue_trial({"x": value})
    study.optimize(bowl, len(held))
    assert [trial.params["x"] for trial in study.trials] == held
    assert len({trial.params["y"] for trial in study.trials}) > 20 and study.best_value < 1e-2


def test_two_samplers_with_one_seed_share_a_queue_without_repeats():
    storage = optuna.storages.InMemoryStorage()
    studies = [study_of(storage=storage, study_name="s", load_if_exists=True) for _ in range(2)]
    for _ in range(20):
        studies[0].enqueue_trial({"x": 1.0})
    for number in range(20):
        studies[number % 2].optimize(bowl, 1)
    assert len({trial.params["y"] for trial in studies[0].trials}) > 15


def test_a_proposal_that_is_turned_down_is_not_offered_again():
    def narrowed(trial):
        trial.suggest_float("x", 9, 10)
        trial.suggest_float("y", -5, 5)
        raise optuna.TrialPruned

    (study := study_of()).optimize(bowl, 3)
    study.optimize(narrowed, 20)
    assert len({trial.params["y"] for trial in study.trials[3:]}) > 10


def test_a_range_that_changes_is_warned_of_once():
    with pytest.warns(UserWarning, match="the range of 'rest' has changed") as said:
        study_of().optimize(lambda trial: trial.suggest_int("rest", 0, 10 + trial.number) + bowl(trial), 6)
    assert len(said) == 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="this Optuna has no set_constraint")
def test_a_constraint_that_a_trial_does_not_set_is_met():
    def points(always):
        def objective(trial):
            cost = bowl(trial)
            if always or trial.number % 2 == 0:
                trial.set_constraint("even", 0)
            return cost

        (study := study_of()).optimize(objective, 30)
        return [trial.params for trial in study.trials]

    assert points(always=False) == points(always=True)
