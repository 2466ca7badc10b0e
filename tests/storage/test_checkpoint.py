import io
import json
import pickle
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

import scaleda
from scaleda import Optimizer, minimize
from scaleda.storage.results import to_json

BOX = [(-5, 5)] * 3
FIXTURES = Path(__file__).parents[1] / "fixtures"


def sphere(x):
    return ((x - 1) ** 2).sum(axis=-1)


@pytest.fixture
def path(tmp_path):
    minimize(sphere, BOX, max_evals=100, seed=0, checkpoint=tmp_path / "run.ckpt")
    return tmp_path / "run.ckpt"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(name, content))


def pickled(name, content):
    np.save(file := io.BytesIO(), np.array([print], dtype=object))
    return file.getvalue() if name.endswith(".npy") else content


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("my notes"), "not a checkpoint"),
        (lambda path: rewrite(path, lambda _, c: c.replace(b'"version": 4', b'"version": 99')), "newer scaleda"),
        (lambda path: rewrite(path, lambda _, c: c.replace(b'"class": "ledger"', b'"class": "os.system"')), "damaged"),
        (lambda path: rewrite(path, pickled), "damaged"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(path, spoil, words):
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=words):
        minimize(sphere, BOX, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bounds": [(-5, 6)] * 3}, "other bounds"),
        ({"bounds": BOX * 2}, "3 variables, not 6"),
        ({"method": "umda"}, "the method auto, not umda"),
        ({"options": {"batch": 9}}, r"not auto\(batch=9\)"),
        ({"seed": 1}, "seed 0, not 1"),
        ({"maximize": True}, "maximises"),
        ({"integrality": True}, "integer"),
        ({"constraints": 1}, "constraints"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_left_alone(path, change, words):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=words):
        minimize(sphere, **{"bounds": BOX} | change, checkpoint=path)
    assert path.read_bytes() == before


def test_an_unwritable_path_fails_before_the_first_evaluation(tmp_path):
    with pytest.raises(OSError, match="cannot write the checkpoint"):
        minimize(lambda x: pytest.fail("evaluated"), BOX, checkpoint=tmp_path / "missing" / "run.ckpt")


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    before, optimizer = path.read_bytes(), Optimizer.load(path)
    monkeypatch.setattr(np.lib.format, "write_array", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        optimizer.save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_nothing_is_paid_for_twice_after_an_error_inside_a_batch(tmp_path, assert_same_run):
    calls = []

    def flaky(x):
        calls.append(x)
        if len(calls) == 50:
            raise OSError("the licence server is down")
        return sphere(x)

    settings = {"method": "eda-mcc", "max_evals": 500, "seed": 0}
    with pytest.raises(OSError, match="licence"):
        minimize(flaky, BOX, checkpoint=tmp_path / "run.ckpt", **settings)
    resumed = minimize(flaky, BOX, checkpoint=tmp_path / "run.ckpt", **settings)
    assert len(calls) == 501
    assert_same_run(resumed, minimize(sphere, BOX, **settings))


@pytest.mark.parametrize("old", sorted(FIXTURES.glob("*/*.ckpt")), ids=lambda old: f"{old.parent.name}/{old.stem}")
def test_released_files_still_open_and_go_on(old):
    saved, result = scaleda.load_result(old.with_suffix(".json")), scaleda.load_result(old)
    assert (result.fun, result.nfev, result.x.tolist()) == (saved.fun, saved.nfev, saved.x.tolist())
    optimizer = Optimizer.load(old, max_evals=saved.nfev + 1500)
    while not optimizer.done:
        points = optimizer.ask()
        outputs = points - 1 if "terms" in old.stem else sphere(points)
        optimizer.tell(points, outputs, points.sum(axis=1) if "constrained" in old.stem else None)
    assert optimizer.result.nfev > saved.nfev and optimizer.result.fun <= saved.fun


@pytest.mark.parametrize("old", sorted(FIXTURES.glob("*/auto-campaign.ckpt")), ids=lambda old: old.parent.name)
def test_a_released_campaign_keeps_its_evaluations_and_takes_its_pending_points(old, tmp_path):
    optimizer = Optimizer.load(old)
    optimizer.evaluations.to_csv(table := tmp_path / "table.csv")
    assert table.read_text() == old.with_suffix(".csv").read_text()
    pending = optimizer.pending
    optimizer.tell(pending.x, sphere(pending.x), ids=pending.id)
    assert len(pending) == 2 and not len(optimizer.pending)


def arrays_of_models(path):
    """The bytes of each array in which a search of the checkpoint keeps what it has learned, read without scaleda."""
    with zipfile.ZipFile(path) as archive:
        manifest = json.loads(archive.read("manifest.json"))

        def walk(item, is_learned):
            match item:
                case {"array": name} if is_learned:
                    array = np.load(io.BytesIO(archive.read(f"{name}.npy")))
                    yield from [np.ascontiguousarray(array).tobytes()] if array.size else []
                case {"fields": {"part": part}} if part and f"{path.parent.name}/{path.stem}" in OTHER_PARTS:
                    pass
                case {"fields": {"row": str(row)}} if row in REMOVED_SEARCHES and path.parent.name in ("v2", "v3"):
                    pass
                case {"class": tag, "fields": content}:
                    for name, value in content.items():
                        # While a step is under way, the search as it was before that step is the one that is kept.
                        if not (name == "search" and content.get("playback")):
                            yield from walk(value, is_learned or tag in MODELS)
                case dict() | list():
                    for value in item.values() if isinstance(item, dict) else item:
                        yield from walk(value, is_learned)

        search = manifest["engine"]["fields"]["search"]
        return set(walk(search, "auto" not in Path(path).stem))


# In these runs, the parts had searches that the table no longer gives them, or four variables were split into parts.
OTHER_PARTS = {"v1/auto", "v2/auto", "v2/auto-kinds", "v2/auto-large"}
# `auto` no longer has these searches, so their models have no place to go.
REMOVED_SEARCHES = {"lagrangian", "multistart", "switching"}
# Of `auto`, these models must survive; of any other method, every array.
MODELS = {"gaussian", "de/run", "curvature", "surrogate", "categorical", "grouping", "pattern", "lagrangian/penalty"}
MODELS |= {"AdaptiveGaussian", "Penalty"}  # Version 1 has these names.


@pytest.mark.parametrize("old", sorted(FIXTURES.glob("*/*.ckpt")), ids=lambda old: f"{old.parent.name}/{old.stem}")
def test_a_migration_keeps_what_the_searches_have_learned(old, tmp_path):
    Optimizer.load(old).save(new := tmp_path / "all.ckpt")
    learned = arrays_of_models(old)
    assert learned and learned <= arrays_of_models(new)


def test_migrations_import_none_of_the_classes_that_they_migrate():
    for path in Path(scaleda.__file__).parent.glob("storage/migrations/*.py"):
        assert set(re.findall(r"(?:from|import) scaleda\.?(\w*\.?\w*)", path.read_text())) <= {"storage.migrations"}


def test_the_first_release_s_batch_option_is_kept(tmp_path):
    with zipfile.ZipFile(FIXTURES / "v1/auto.ckpt") as old, zipfile.ZipFile(tmp_path / "wide.ckpt", "w") as wide:
        for name in old.namelist():
            wide.writestr(name, old.read(name).replace(b'"batch": 1}', b'"batch": 90}'))
    optimizer = Optimizer.load(tmp_path / "wide.ckpt", max_evals=10_000)
    optimizer.tell(points := optimizer.ask(), sphere(points))
    assert len(optimizer.ask()) >= 90


def test_every_method_has_a_released_checkpoint(method):
    assert list(FIXTURES.glob(f"*/{method}.ckpt"))


def test_a_result_survives_its_file(method, tmp_path):
    result = minimize(sphere, [(-5, np.inf)] * 3, x0=[0] * 3, method=method, max_evals=12_000, seed=0, vectorized=True)
    scaleda.save_result(result, tmp_path / "result.json")
    json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    loaded = scaleda.load_result(tmp_path / "result.json")
    assert to_json(loaded) == to_json(result) and repr(loaded) == repr(result) and loaded.status is result.status


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[1, 2]", "not a result"),
        ('{"format": "scaleda-result", "version": 4}', "newer scaleda"),
        ('{"format": "scaleda-result", "version": 1}', "damaged"),
    ],
)
def test_a_bad_result_file_is_named(text, words, tmp_path):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(ValueError, match=words):
        scaleda.load_result(tmp_path / "result.json")


@pytest.mark.parametrize("pairs", [[[0, 1.5]], [[0, 1, 2, 3]], [[0, -1]], [[0, 4]]])
def test_neighbours_must_be_pairs_of_variables(pairs, tmp_path):
    data = json.loads((FIXTURES / "v3/auto.json").read_text())
    data["structure"]["neighbours"] = pairs
    (tmp_path / "result.json").write_text(json.dumps(data))
    with pytest.raises(ValueError, match="damaged"):
        scaleda.load_result(tmp_path / "result.json")


def test_a_result_that_the_first_release_pickled(tmp_path):
    result = pickle.loads((FIXTURES / "result-1.pickle").read_bytes())
    assert result.structure.groups == [[0, 1]] and list(result.params) == list("abc") and result.stderr is None
    scaleda.save_result(result, tmp_path / "result.json")
    assert repr(scaleda.load_result(tmp_path / "result.json")) == repr(result)
