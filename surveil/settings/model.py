"""All the settings of a run."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any

from surveil.files import digest
from surveil.settings.case_control import MatchingSettings, RegressionSettings
from surveil.settings.general import (
    BootstrapSettings,
    DataSettings,
    ExposureSettings,
    NestingSettings,
    PopulationSettings,
    RunSettings,
    TargetSettings,
)
from surveil.settings.keys import Group, Key, Listed
from surveil.settings.sccs import SccsSettings
from surveil.settings.self_controlled import (
    ComparatorSettings,
    CrossoverSettings,
    SymmetrySettings,
)
from surveil.settings.signals import SignalSettings
from surveil.settings.target_trial import TrialSettings

# These say how a run is carried out, and change no number.
HOUSEKEEPING = ("NUMBER OF SPLITS", "DELETE INTERMEDIATE FILES", "OUTPUTS")


@dataclass(frozen=True)
class Settings:
    """A key that the chosen method does not use always holds its default."""

    run: RunSettings = field(default_factory=RunSettings)
    data: DataSettings = field(default_factory=DataSettings)
    targets: TargetSettings = field(default_factory=TargetSettings)
    population: PopulationSettings = field(default_factory=PopulationSettings)
    exposure: ExposureSettings = field(default_factory=ExposureSettings)
    nesting: NestingSettings = field(default_factory=NestingSettings)
    matching: MatchingSettings = field(default_factory=MatchingSettings)
    regression: RegressionSettings = field(default_factory=RegressionSettings)
    sccs: SccsSettings = field(default_factory=SccsSettings)
    crossover: CrossoverSettings = field(default_factory=CrossoverSettings)
    symmetry: SymmetrySettings = field(default_factory=SymmetrySettings)
    comparators: ComparatorSettings = field(default_factory=ComparatorSettings)
    trial: TrialSettings = field(default_factory=TrialSettings)
    bootstrap: BootstrapSettings = field(default_factory=BootstrapSettings)
    signals: SignalSettings = field(default_factory=SignalSettings)
    remarks: tuple[str, ...] = ()

    def groups(self) -> dict[str, Group]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Group)}

    def in_use(self) -> Iterator[tuple[Key, Any]]:
        for group in self.groups().values():
            for name, key in group.declared().items():
                if self.run.method in (key.methods or group.methods):
                    yield key, getattr(group, name)

    def as_understood(self) -> dict[str, str]:
        """Each key that the method uses, with its value as a parameter file would give it."""
        return {key.name: show(key, value) for key, value in self.in_use()}

    def choices(self) -> dict[str, str]:
        """What decides the results. Defaults are left out, so that a new key changes nothing."""
        return {
            key.name: digest(sorted(set(map(repr, value.rows))))
            if isinstance(value, Listed)
            else show(key, value)
            for key, value in self.in_use()
            if value != key.default and key.name not in HOUSEKEEPING
        }


def show(key: Key, value: Any) -> str:
    if value is None or value == ():
        return "auto" if key.kind.expected.startswith("auto") and value is None else "none"
    if isinstance(value, bool):
        return str(int(value))
    if type(value) is tuple:
        return ", ".join(show(key, item) for item in value)
    return str(value)
