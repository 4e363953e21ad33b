"""The settings of calibration and of what may leave the building."""

from dataclasses import dataclass

from surveil.settings.keys import Group, Listed, ListFile, key, one_of, optional, whole_number
from surveil.settings.lists import read_reference_set


@dataclass(frozen=True)
class SignalSettings(Group):
    title = "Calibration and disclosure"

    reference_set: Listed | None = key(
        "REFERENCE SET",
        ListFile(
            "a drug, a condition, 0 or 1 and optionally the true ratio on each line",
            read_reference_set,
            "reference_set.txt",
        ),
        None,
        "Pairs whose truth is known: 0 for no effect, 1 for an effect. They measure how well the"
        " settings work, and calibrate the scores. Only pairs that the run scores are used.",
    )
    calibrate_on: str | None = key(
        "CALIBRATE ON",
        optional(one_of("reference-set", "screen", "none"), "auto"),
        None,
        "Where systematic error is measured: on the reference set, or on the run's own pairs, most"
        " of which must be null. Left alone, on the reference set if there is one.",
    )
    min_cell_count: int = key(
        "MIN CELL COUNT",
        whole_number(0, 1_000_000),
        0,
        "Smaller counts other than 0, and the values from which they could be worked out, are"
        " masked in every output file.",
    )

    def problems(self) -> list[str]:
        if self.reference_set is None:
            if self.calibrate_on != "reference-set":
                return []
            return [
                "CALIBRATE ON is reference-set, but there is no reference_set.txt beside the"
                " parameter file. Add it, or name another file with REFERENCE SET."
            ]
        answers: dict[tuple[int, int], tuple[int, float | None]] = {}
        for drug, condition, positive, ratio in self.reference_set.rows:
            answer = (positive, ratio if positive else None)
            if answers.setdefault((drug, condition), answer) != answer:
                return [
                    f"REFERENCE SET: {self.reference_set} gives drug {drug} with condition"
                    f" {condition} two different answers. Keep one of them."
                ]
        return []
