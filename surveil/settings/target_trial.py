"""The settings of target-trial emulation."""

from dataclasses import dataclass

from surveil.settings.keys import Group


@dataclass(frozen=True)
class TrialSettings(Group):
    title = "Target-trial emulation"
    methods = ("target-trial",)
