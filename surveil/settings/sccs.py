"""The settings of the self-controlled case series."""

from dataclasses import dataclass

from surveil.settings.keys import Group


@dataclass(frozen=True)
class SccsSettings(Group):
    title = "Self-controlled case series"
    methods = ("sccs",)
