"""Tasks, workers, checkpoints and progress. Nothing here knows any epidemiology."""

from surveil.engine.checkpoints import Task
from surveil.engine.journal import Journal
from surveil.engine.runner import Engine, start_engine

__all__ = ["Engine", "Journal", "Task", "start_engine"]
