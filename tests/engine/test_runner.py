from functools import partial

import pytest

from surveil import RunError
from surveil.engine import Engine, Journal
from surveil.engine.machine import usable_cores
from tests.engine.tasks import die, die_once, write

HERE = Engine(Journal(quiet=True))
WORKERS = Engine(Journal(quiet=True), workers=2, insist=True)


def result(folder, text):
    return (HERE.run("Test", folder, {"a": partial(write, text)})[0] / "result").read_text()


def test_a_finished_task_is_not_run_again(tmp_path):
    assert [result(tmp_path, text) for text in ("first", "second")] == ["first", "first"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda folder: (folder / "result").write_text("firsT"),
        lambda folder: (folder / "result").unlink(),
        lambda folder: (folder / "extra").touch(),
        lambda folder: (folder / "seal.json").unlink(),
        lambda folder: (folder / "seal.json").write_bytes(b"\xff{"),
        lambda folder: (seal := folder / "seal.json").write_text(
            seal.read_text().replace('"format_version": 1', '"format_version": 0')
        ),
    ],
)
def test_a_damaged_checkpoint_is_redone(tmp_path, damage):
    result(tmp_path, "first")
    damage(tmp_path / "a")
    assert result(tmp_path, "second") == "second"


def test_a_task_that_fails_leaves_nothing(tmp_path):
    with pytest.raises(TypeError):
        result(tmp_path, None)
    assert not list(tmp_path.iterdir())


def test_a_killed_workers_task_is_tried_again(tmp_path):
    tasks = {"a": partial(die_once, tmp_path / "died"), "b": partial(write, "fine")}
    folders = WORKERS.run("Test", tmp_path / "stage", tasks)
    assert [(folder / "result").read_text() for folder in folders] == ["survived", "fine"]


def test_workers_that_always_die_stop_the_run_with_advice(tmp_path):
    with pytest.raises(RunError, match="fewer --workers"):
        WORKERS.run("Test", tmp_path, {"a": die})


def test_slurms_allotment_limits_the_cores(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert usable_cores() == 1
