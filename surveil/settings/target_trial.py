"""The settings of target-trial emulation."""

from collections.abc import Iterator
from dataclasses import dataclass

from surveil.settings.keys import (
    NAME,
    SWITCH,
    Group,
    Listed,
    ListFile,
    any_of,
    days,
    key,
    number,
    one_of,
    optional,
    whole_number,
)
from surveil.settings.trial_covariates import (
    AT_BASELINE,
    BUILT_IN,
    NAMES,
    TIMED_NAMES,
    Definition,
    read_definitions,
)

DEVIATIONS = ("survival", "duration", "later-reading", "selection-covariates", "prevalent-users")

Names = tuple[str, ...]


@dataclass(frozen=True)
class TrialSettings(Group):
    title = "Target-trial emulation"
    methods = ("target-trial",)

    table: str | None = key(
        "PERSON PERIOD TABLE",
        optional(NAME),
        None,
        "A table of the data with id, period, eligible, treatment, outcome and covariates."
        " Without one, person-months are built from the CDM for each pair of interest.",
    )
    estimand: str = key(
        "ESTIMAND",
        one_of("intention-to-treat", "per-protocol"),
        "intention-to-treat",
        "The effect of starting the drug, or of starting it and staying on it.",
    )
    trials: str = key(
        "TRIALS",
        one_of("first", "sequential"),
        "first",
        "Whether a trial starts in each person's first eligible period, or in every one.",
    )
    trial_period_terms: bool = key(
        "TRIAL PERIOD TERMS",
        SWITCH,
        True,
        "With sequential trials, 0 leaves the trial's period and its square out of the model.",
    )
    follow_up: int = key(
        "FOLLOW-UP PERIODS",
        whole_number(1, 10_000),
        72,
        "The length of a trial, counting the baseline period.",
    )
    definitions: Listed | None = key(
        "COVARIATE DEFINITIONS",
        ListFile("a name and its concepts on each line", read_definitions, "covariates.txt"),
        None,
        "Names for lists of conditions, drugs and measurements, and for counts of visits."
        " The CDM also gives age, sex and year.",
    )
    washout_days: int = key(
        "DRUG-FREE DAYS",
        days(),
        365,
        "Days without the drug, and under observation, before an eligible month. CDM only.",
    )
    inclusions: Names = key(
        "INCLUSION CRITERIA", NAMES, (), "Covariates that must all hold in an eligible period."
    )
    exclusions: Names = key(
        "EXCLUSION CRITERIA", NAMES, (), "Covariates of which none may hold in an eligible period."
    )
    followed_while: Names = key(
        "FOLLOWED WHILE",
        NAMES,
        (),
        "Covariates, such as a recent visit, without which a person is lost to follow-up.",
    )
    death: str = key(
        "DEATH",
        one_of("ignored", "end", "outcome"),
        "ignored",
        "Whether the death table goes unread, ends follow-up, or counts as the outcome too."
        " CDM only.",
    )
    grace_days: int = key(
        "GRACE DAYS", days(), 30, "Treatment lasts this long after a drug era's end. CDM only."
    )
    grace_periods: int = key(
        "GRACE PERIODS",
        whole_number(0, 1000),
        0,
        "In a PERSON PERIOD TABLE, the periods after each start in which treatment cannot stop."
        " The adherence model leaves them out.",
    )
    start_excuses: Names = key(
        "EXCUSES FOR STARTING",
        NAMES,
        (),
        "Indications: once one holds, a non-initiator may start, and their weight is frozen.",
    )
    stop_excuses: Names = key(
        "EXCUSES FOR STOPPING",
        NAMES,
        (),
        "Contraindications: once one holds, an initiator may stop, and their weight is frozen.",
    )
    baseline: Names = key(
        "BASELINE COVARIATES", NAMES, (), "Read at a trial's start, for the outcome model."
    )
    time_varying: Names = key(
        "TIME-VARYING COVARIATES", NAMES, (), "Read in every period, for the adherence models."
    )
    categorical: Names = key(
        "CATEGORICAL COVARIATES", NAMES, (), "Numbers that stand for categories, as text does."
    )
    weights: str = key(
        "WEIGHTS",
        one_of("nonstabilised", "stabilised", "none"),
        "nonstabilised",
        "The inverse-probability weights, for adherence and for loss to follow-up.",
    )
    adherence: Names | None = key(
        "ADHERENCE COVARIATES",
        optional(TIMED_NAMES, "auto"),
        None,
        "Of the adherence models. Left alone: the baseline covariates at baseline, and the"
        " time-varying ones.",
    )
    adherence_numerator: Names | None = key(
        "ADHERENCE NUMERATOR COVARIATES",
        optional(TIMED_NAMES, "auto"),
        None,
        "Of the models that stabilise adherence weights. Left alone: the baseline covariates at"
        " baseline, or none with sequential trials.",
    )
    censoring: Names = key(
        "CENSORING COVARIATES",
        TIMED_NAMES,
        (),
        "Of the models of loss to follow-up, which is weighted for only when some are named.",
    )
    censoring_numerator: Names = key(
        "CENSORING NUMERATOR COVARIATES",
        TIMED_NAMES,
        (),
        "Of the models that stabilise the weights for loss to follow-up.",
    )
    weight_time_terms: bool = key(
        "WEIGHT TIME TERMS",
        SWITCH,
        True,
        "0 leaves the time since first eligibility and its square out of the weight models.",
    )
    weight_periods: str = key(
        "WEIGHT MODEL PERIODS",
        one_of("all", "adherent"),
        "all",
        "Whether per-protocol weight models use all follow-up, as in the paper, or stop at a"
        " person's deviation, as TrialEmulation does.",
    )
    weight_baseline: bool = key(
        "WEIGHT BASELINE PERIOD",
        SWITCH,
        True,
        "0 starts the product of adherence weights one period after baseline, as TrialEmulation"
        " does.",
    )
    truncation: float | None = key(
        "WEIGHT TRUNCATION PERCENTILE",
        optional(number(50, 100)),
        99,
        "Weights above this percentile are lowered to it.",
    )
    controls: int | None = key(
        "CONTROLS PER CASE",
        optional(whole_number(1, 1_000_000)),
        None,
        "Analyses an incidence-density sample in place of the full cohort.",
    )
    treatment_by_time: bool = key(
        "TREATMENT BY TIME",
        SWITCH,
        True,
        "0 takes the risk curves from a model without treatment by follow-up time.",
    )
    deviations: Names = key(
        "DEVIATIONS",
        any_of(*DEVIATIONS),
        (),
        "Flaws of usual case-control studies, added one by one and shown beside the score.",
    )
    survival_periods: int = key(
        "SURVIVAL PERIODS",
        whole_number(1, 1000),
        3,
        "How long after selection the deviations survival and later-reading look.",
    )
    duration_periods: int = key(
        "DURATION PERIODS",
        whole_number(1, 10_000),
        60,
        "The periods of treatment from which the deviation duration counts a person as exposed.",
    )

    @property
    def per_protocol(self) -> bool:
        return self.estimand == "per-protocol"

    @property
    def sequential(self) -> bool:
        return self.trials == "sequential"

    @property
    def weighs_adherence(self) -> bool:
        return self.per_protocol and self.weights != "none"

    @property
    def weighs_censoring(self) -> bool:
        return bool(self.censoring) and self.weights != "none"

    def adherence_covariates(self) -> tuple[Names, Names]:
        """Those of the denominator, and those of the numerator."""
        baseline = tuple(name + AT_BASELINE for name in self.baseline)
        # Only what the outcome model holds may stabilise, and a later trial has another baseline.
        numerator = () if self.sequential else baseline
        return (
            baseline + self.time_varying if self.adherence is None else self.adherence,
            numerator if self.adherence_numerator is None else self.adherence_numerator,
        )

    def modelled(self) -> list[str]:
        """The covariates that are in some model."""
        names = self.baseline
        if self.weighs_adherence:
            names += sum(self.adherence_covariates(), ())
        if self.weighs_censoring:
            names += self.censoring + self.censoring_numerator
        return list(dict.fromkeys(name.removesuffix(AT_BASELINE) for name in names))

    def criteria(self) -> list[str]:
        """The covariates that are asked only whether they hold, which is to be other than 0."""
        excuses = self.start_excuses + self.stop_excuses
        return list(
            dict.fromkeys(self.inclusions + self.exclusions + self.followed_while + excuses)
        )

    def covariates(self) -> list[str]:
        return list(dict.fromkeys(self.modelled() + self.criteria()))

    def defined(self) -> list[Definition]:
        """The definitions that are in use."""
        rows = self.definitions.rows if self.definitions and not self.table else ()
        return [each for each in rows if each.name in self.covariates()]

    def concept_ids(self, kind: str) -> list[int]:
        return sorted({id for each in self.defined() if each.kind == kind for id in each.ids})

    def problems(self) -> list[str]:
        problems = []
        known = (*BUILT_IN, *(each.name for each in self.defined()))
        if not self.table and (unknown := [n for n in self.covariates() if n not in known]):
            problems.append(
                f"Nothing defines {', '.join(unknown)}. Add a line for each to"
                f" {self.definitions or 'covariates.txt'}, or name a PERSON PERIOD TABLE."
            )
        values = [] if self.table else [*BUILT_IN, *(d.name for d in self.defined() if d.is_value)]
        problems += [
            f"{name} is not a yes or no, so it cannot be a criterion or an excuse. Define one such"
            ' as "high_ldl = measurement 3028437 >= 5", or use MIN AGE and MAX AGE.'
            for name in self.criteria()
            if name in values
        ]
        if "later-reading" in self.deviations and "duration" not in self.deviations:
            problems.append("DEVIATIONS has later-reading, which needs duration. Add it.")
        return problems

    def remarks(self) -> list[str]:
        remarks = []
        if self.time_varying and (not self.weighs_adherence or self.adherence is not None):
            remarks.append(
                "TIME-VARYING COVARIATES are not used: they are for the weights of a per-protocol"
                " analysis whose ADHERENCE COVARIATES are left alone."
            )
        elif self.weighs_adherence and not self.time_varying and self.adherence is None:
            remarks.append(
                "Without TIME-VARYING COVARIATES, the weights cannot correct for why people"
                " start or stop during follow-up."
            )
        numerators = (self.adherence_numerator or ()) + self.censoring_numerator
        if unsafe := [name for name in numerators if not self._may_stabilise(name)]:
            remarks.append(
                f"Stabilising by {', '.join(unsafe)} leaves its confounding in place, unless it is"
                " among the BASELINE COVARIATES and does not change but with time."
            )
        if unused := [name for name in self.categorical if name not in self.modelled()]:
            remarks.append(f"CATEGORICAL COVARIATES has {', '.join(unused)}, which no model does.")
        return remarks + list(self._idle_keys())

    def _idle_keys(self) -> Iterator[str]:
        stabilised = self.weights == "stabilised"
        needs = {
            "adherence": (self.weighs_adherence, "per-protocol weights"),
            "adherence_numerator": (
                self.weighs_adherence and stabilised,
                "stabilised per-protocol weights",
            ),
            "censoring": (self.weighs_censoring, "WEIGHTS other than none"),
            "censoring_numerator": (
                self.weighs_censoring and stabilised,
                "stabilised WEIGHTS and CENSORING COVARIATES",
            ),
            "grace_periods": (self.table, "a PERSON PERIOD TABLE; the CDM uses GRACE DAYS"),
            **dict.fromkeys(
                ("death", "grace_days", "washout_days"),
                (not self.table, "person-months from the CDM"),
            ),
        }
        for name, (is_met, need) in needs.items():
            declared = self.declared()[name]
            if getattr(self, name) != declared.default and not is_met:
                yield f"{declared.name} is not used: it needs {need}."

    def _may_stabilise(self, name: str) -> bool:
        plain = name.removesuffix(AT_BASELINE)
        return plain != name and plain in self.baseline and not self.sequential
