"""The settings of calibration and of what may leave the building."""

from dataclasses import dataclass

from surveil.settings.keys import Group


@dataclass(frozen=True)
class SignalSettings(Group):
    title = "Calibration and disclosure"
