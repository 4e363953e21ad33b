"""The settings of the self-controlled case series."""

import re
from dataclasses import dataclass
from itertools import pairwise

from surveil.settings.general import ids_of
from surveil.settings.keys import (
    MAX_DAYS,
    NAME,
    SWITCH,
    Group,
    Kind,
    Listed,
    ListFile,
    days,
    key,
    list_of,
    number,
    one_of,
    optional,
    squeeze,
    whole_number,
)

PRE = "pre"
MOST_WINDOWS = 30
_DAY = r"(start|end)\s*([+-]\s*[0-9]{1,6})?"
_WINDOW = re.compile(rf"(?:(\w[\w -]{{0,39}}?)\s*=\s*)?{_DAY}\s*\.\.\.?\s*{_DAY}", re.IGNORECASE)


@dataclass(frozen=True)
class Window:
    """Days counted from an era's start or from its end, both included."""

    name: str
    first_from_end: bool
    first: int
    last_from_end: bool
    last: int

    def __str__(self) -> str:
        first, last = (
            "end" if end else "start" for end in (self.first_from_end, self.last_from_end)
        )
        return f"{self.name} = {first}{self.first:+} .. {last}{self.last:+}"


def _read_window(text: str) -> Window:
    if not (found := _WINDOW.fullmatch(text)):
        raise ValueError
    first, last = (int(re.sub(r"\s", "", offset or "0")) for offset in (found[3], found[5]))
    return Window(
        found[1] or "risk", found[2].lower() == "end", first, found[4].lower() == "end", last
    )


def _knots(most: int) -> Kind:
    def read(text: str) -> int:
        if (knots := int(whole_number(0, most).read(text))) in (1, 2):
            raise ValueError
        return knots

    return Kind(f"0, or a whole number from 3 to {most}", read)


def _read_variance(text: str) -> str | float | None:
    words = {"auto": None, "none": "none", "crossvalidated": "cross-validated"}
    return words[squeeze(text)] if squeeze(text) in words else float(number(1e-9, 1e6).read(text))


WINDOWS = Kind(
    "none, or windows such as: early = start+0 .. start+14; late = start+15 .. end+0",
    list_of(Kind("", _read_window)).read,
)


@dataclass(frozen=True)
class SccsSettings(Group):
    title = "Self-controlled case series"
    methods = ("sccs",)

    risk_windows: tuple[Window, ...] = key(
        "RISK WINDOWS",
        WINDOWS,
        (),
        "Named windows, counted from each era's start or end. With none, there is one named"
        " risk, from DAYS FROM THE DRUG ERA START and RISK WINDOW IN DAYS.",
    )
    pre_exposure_days: int = key(
        "PRE-EXPOSURE DAYS",
        days(),
        0,
        "Adds the window pre, from this long before an era to the day before its first risk"
        " window. It yields to any risk window.",
    )
    overlapping_windows: str = key(
        "OVERLAPPING WINDOWS",
        one_of("latest", "independent"),
        "latest",
        "latest gives a day to the latest era, then to the later-listed window. independent"
        " lets windows multiply, and cuts each where the next era starts.",
    )
    first_outcome_only: bool = key(
        "FIRST OUTCOME ONLY", SWITCH, False, "1 counts the onset only, and keeps the time after it."
    )
    quarantine_days: int = key(
        "QUARANTINE DAYS", days(), 0, "An event at most this long after another is dropped."
    )
    segment_years: int = key(
        "SEGMENT YEARS",
        whole_number(0, 100),
        0,
        "Cuts periods into segments of this many calendar years, each a stratum.",
    )
    age_groups: tuple[int, ...] = key(
        "AGE GROUPS IN DAYS",
        list_of(whole_number(1, MAX_DAYS, "an age in days")),
        (),
        "The first day of each age group after the youngest.",
    )
    age_knots: int = key("AGE KNOTS", _knots(50), 0, "Knots of a cubic spline in age.")
    season_knots: int = key(
        "SEASON KNOTS", _knots(13), 0, "Knots of a cyclic cubic spline in the month of the year."
    )
    calendar_knots: int = key(
        "CALENDAR KNOTS", _knots(50), 0, "Knots of a cubic spline in calendar time."
    )
    event_dependent: bool = key(
        "EVENT DEPENDENT OBSERVATION",
        SWITCH,
        False,
        "1 weights time for an outcome that tends to end observation.",
    )
    censoring_table: str | None = key(
        "CENSORING TABLE",
        optional(NAME),
        None,
        "A table of person_id and observation_cut_short (0 or 1). Otherwise observation is cut"
        " short unless it ends with the database, the study or an age limit.",
    )
    adjust_for: Listed | str | None = key(
        "ADJUST FOR DRUGS",
        ListFile("a drug or class on each line", ids_of("drug"), words=("all",)),
        None,
        "Further drugs in each model.",
    )
    adjustment_windows: tuple[Window, ...] = key(
        "ADJUSTMENT WINDOWS",
        WINDOWS,
        (),
        "The windows of those drugs. With none, they have the risk windows.",
    )
    prior_variance: str | float | None = key(
        "ADJUSTMENT PRIOR VARIANCE",
        Kind("auto, none, cross-validated, or a number from 1e-9 to 1e6", _read_variance),
        None,
        "Of a Laplace prior on those drugs; auto is none for a list and cross-validated for all."
        " The drug of interest is never shrunk.",
    )
    drug_classes: Listed | str | None = key(
        "DRUG CLASSES",
        ListFile(
            "a class and a drug on each line",
            ids_of("category", "drug"),
            words=("concept_ancestor",),
        ),
        None,
        "Lets the id of a class stand for its drugs in any list of drugs.",
    )
    pool_classes: bool = key(
        "POOL DRUG CLASSES",
        SWITCH,
        True,
        "1 treats a class as one drug; 0 takes its drugs one by one.",
    )
    intervals: str = key(
        "INTERVALS", one_of("profile", "wald"), "profile", "How 95% intervals are found."
    )
    max_mdrr: float = key(
        "MAX MDRR",
        number(1, 1e9),
        10.0,
        "Diagnostic: the highest minimum detectable relative risk, at 80% power.",
    )
    pre_exposure_limit: float = key(
        "PRE-EXPOSURE LIMIT",
        number(1, 1e9),
        1.25,
        "Diagnostic: the interval of the window pre must overlap 1/limit to limit.",
    )
    min_gain_p: float = key(
        "MIN PRE-EXPOSURE GAIN P",
        number(0, 1),
        0.05,
        "Diagnostic: the lowest p for more events just before exposure than just after.",
    )
    end_of_observation_limit: float = key(
        "END OF OBSERVATION LIMIT",
        number(1, 1e9),
        2.0,
        "Diagnostic: the interval for the last 30 days of observation must overlap 1/limit to"
        " limit.",
    )
    stability_limit: float = key(
        "TIME STABILITY LIMIT",
        number(1, 1e9),
        1.1,
        "Diagnostic: monthly events over those expected must not be significantly beyond this.",
    )
    max_prevalence: float = key(
        "MAX PREVALENCE",
        number(0, 1),
        0.1,
        "Diagnostic: the highest share of persons who are cases, under FIRST OUTCOME ONLY.",
    )

    @property
    def prior(self) -> str | float:
        """A variance, or one of the words none and cross-validated."""
        if self.adjust_for is None:
            return "none"
        return self.prior_variance or ("cross-validated" if self.adjust_for == "all" else "none")

    @property
    def windows_multiply(self) -> bool:
        return self.overlapping_windows == "independent" and len(self.risk_windows) > 1

    def problems(self) -> list[str]:
        problems = _window_problems("RISK WINDOWS", self.risk_windows)
        problems += _window_problems("ADJUSTMENT WINDOWS", self.adjustment_windows)
        problems += [
            f"AGE GROUPS IN DAYS has {later} after {earlier}. List the ages in rising order."
            for earlier, later in pairwise(self.age_groups)
            if later <= earlier
        ]
        if self.age_groups and self.age_knots:
            problems.append("AGE GROUPS IN DAYS and AGE KNOTS both model age. Keep one.")
        return problems

    def remarks(self) -> list[str]:
        remarks = []
        if self.event_dependent and not self.first_outcome_only:
            remarks.append(
                "The weights of EVENT DEPENDENT OBSERVATION suit an outcome that happens once."
                " For one that recurs, consider FIRST OUTCOME ONLY."
            )
        if self.event_dependent and not (self.age_groups or self.age_knots):
            remarks.append(
                "EVENT DEPENDENT OBSERVATION leaves the chance of reaching each age to the age"
                " terms. Where many die of other causes, add AGE KNOTS or AGE GROUPS IN DAYS."
            )
        if self.adjust_for is None and (self.adjustment_windows or self.prior_variance):
            remarks.append(
                "ADJUSTMENT WINDOWS and ADJUSTMENT PRIOR VARIANCE do nothing without"
                " ADJUST FOR DRUGS."
            )
        return remarks


def _window_problems(name: str, windows: tuple[Window, ...]) -> list[str]:
    names = [window.name.lower() for window in windows]
    problems = [
        f'{name} has "{window}", which ends before it starts. Put the earlier day first.'
        for window in windows
        if window.first > window.last and window.first_from_end >= window.last_from_end
    ]
    if len(set(names)) < len(names):
        problems.append(f"{name} has two windows of one name. Give each its own: early = ...")
    if PRE in names:
        problems.append(f"{name} has a window named {PRE}. Rename it, or use PRE-EXPOSURE DAYS.")
    if len(windows) > MOST_WINDOWS:
        problems.append(f"{name} has {len(windows)} windows. Keep at most {MOST_WINDOWS}.")
    return problems
