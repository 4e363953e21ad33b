"""The settings of matching and of the case-control screen."""

from dataclasses import dataclass

from surveil.settings.general import ids_of
from surveil.settings.keys import (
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
from surveil.settings.lists import read_charlson_scoring


@dataclass(frozen=True)
class MatchingSettings(Group):
    title = "Matching"
    methods = ("case-control", "case-time-control")

    passes: int = key(
        "NUMBER OF PASSES",
        whole_number(1, 1000),
        10,
        "Passes of ten random offers for each control, before the whole pool is searched.",
        number=2,
    )
    matches: int = key(
        "NUMBER OF MATCHES", whole_number(1, 1000), 10, "Controls for each case.", number=3
    )
    use_visits: bool = key(
        "USE VISITS",
        SWITCH,
        False,
        "1 needs a control to have a visit near the case's index date.",
        number=12,
    )
    visits_within: int = key(
        "VISITS DAYS WITHIN", days(), 180, "How near that visit must be, either side.", number=13
    )
    control_index_date: str = key(
        "CONTROL INDEX DATE",
        one_of("case", "visit"),
        "case",
        "Whether a control takes the case's date, or that of their own nearest visit.",
    )
    match_also_on: tuple[str, ...] = key(
        "MATCH ALSO ON",
        any_of("race", "location", "care site", "provider"),
        (),
        "What a control shares with the case, beside sex and year of birth.",
    )
    age_band: int = key(
        "AGE BAND YEARS",
        whole_number(1, 1000),
        1,
        "Years of birth that are matched as one: 5 joins 1960 to 1964.",
    )
    sampling: str = key(
        "CONTROL SAMPLING",
        one_of("never-cases", "risk-set"),
        "never-cases",
        "Whether controls never have the condition, or only do not have it yet.",
        methods=("case-control",),
    )
    strata: str | None = key(
        "STRATA",
        optional(one_of("sex-age", "matched-set"), "auto"),
        None,
        "The strata of the Mantel-Haenszel score. Left alone: matched-set under risk-set sampling,"
        " otherwise sex-age.",
        methods=("case-control",),
    )

    @property
    def by_matched_set(self) -> bool:
        return self.strata == "matched-set" or (not self.strata and self.sampling == "risk-set")

    def problems(self) -> list[str]:
        if self.control_index_date == "visit" and not self.use_visits:
            return ["CONTROL INDEX DATE is visit, but USE VISITS is 0. Set USE VISITS to 1."]
        return []

    def remarks(self) -> list[str]:
        if self.control_index_date != "visit":
            return []
        return [
            "A control's nearest visit tends to follow a long gap, so that drugs prescribed at"
            " visits may look harmful. Adjust for the count of recent visits, or calibrate."
        ]


@dataclass(frozen=True)
class RegressionSettings(Group):
    title = "Case-control regressions"
    methods = ("case-control",)

    use_regressions: bool = key(
        "USE REGRESSIONS", SWITCH, False, "1 lets BLR and CLR take effect.", number=15
    )
    blr: bool = key(
        "BLR", SWITCH, False, "1 adds Bayesian logistic regression on all drugs at once.", number=16
    )
    condition_indicators: bool = key(
        "BLR CONDITIONS", SWITCH, False, "1 gives BLR an indicator for each condition.", number=17
    )
    drug_count: bool = key(
        "BLR DRGS COUNTS",
        SWITCH,
        False,
        "1 adjusts for the number of distinct drugs.",
        aliases=("BLR DRUGS COUNTS",),
        number=18,
    )
    condition_count: bool = key(
        "BLR CNDS COUNTS",
        SWITCH,
        False,
        "1 adjusts for the number of distinct conditions.",
        aliases=("BLR CONDITIONS COUNTS",),
        number=19,
    )
    visit_count: bool = key(
        "BLR VISTS COUNTS",
        SWITCH,
        False,
        "1 adjusts for the number of visits.",
        aliases=("BLR VISITS COUNTS",),
        number=20,
    )
    charlson: bool = key(
        "BLR CHA INDEX",
        SWITCH,
        False,
        "1 adjusts for the Charlson index.",
        aliases=("BLR CHARLSON INDEX",),
        number=21,
    )
    prior_variance: float = key(
        "BLR HYPERPARAMETER", number(1e-9, 1e9), 1.0, "The variance of BLR's prior.", number=22
    )
    prior: str = key("BLR PRIOR", one_of("normal", "laplace"), "normal", "The shape of that prior.")
    clr: bool = key(
        "CLR", SWITCH, False, "1 adds conditional logistic regression for each pair.", number=23
    )
    clr_covariates: bool = key(
        "UNI", SWITCH, False, "1 gives CLR the covariates of keys 18 to 21.", number=24
    )
    charlson_window: int = key(
        "CHARLSON WINDOW",
        days(),
        9999,
        "Days before the index date at which the Charlson index looks.",
        number=25,
    )
    covariates_window: int = key(
        "COVARIATES WINDOW",
        days(),
        30,
        "Days before the index date at which the other covariates look.",
        number=26,
    )
    charlson_concepts: Listed | None = key(
        "CHARLSON CONCEPTS",
        ListFile(
            "a category and a concept on each line",
            ids_of("category", "condition"),
            "CharlsonConcepts.txt",
        ),
        None,
        "The concepts of each Charlson category, in place of the standard ones.",
    )
    charlson_scoring: Listed | None = key(
        "CHARLSON SCORING",
        ListFile(
            "a category, an optional name and a weight on each line",
            read_charlson_scoring,
            "CharlsonScoring.txt",
        ),
        None,
        "The weight of each of those categories.",
    )

    @property
    def fits_clr(self) -> bool:
        return self.use_regressions and self.clr

    @property
    def fits_blr(self) -> bool:
        return self.use_regressions and self.blr

    @property
    def has_counts(self) -> bool:
        return self.drug_count or self.condition_count or self.visit_count or self.charlson

    @property
    def needs_covariates(self) -> bool:
        return self.fits_blr or (self.fits_clr and self.clr_covariates)

    def problems(self) -> list[str]:
        problems = []
        if self.fits_clr and self.clr_covariates and not self.has_counts:
            problems.append(
                "UNI is 1, but no covariate is switched on. Set one of keys 18 to 21 (BLR DRGS"
                " COUNTS, BLR CNDS COUNTS, BLR VISTS COUNTS, BLR CHA INDEX) to 1, or UNI to 0."
            )
        one_file = (self.charlson_concepts is None) != (self.charlson_scoring is None)
        if self.needs_covariates and self.charlson and one_file:
            problems.append(
                "Only one of CharlsonConcepts.txt and CharlsonScoring.txt was found."
                " Give both, or neither for the standard categories."
            )
        return problems

    def remarks(self) -> list[str]:
        if (self.clr or self.blr) and not self.use_regressions:
            return ["No regression is fitted, since USE REGRESSIONS is 0."]
        if self.use_regressions and not (self.clr or self.blr):
            return ["No regression is fitted, since CLR and BLR are both 0."]
        unadjusted = self.clr and not self.clr_covariates
        idle = {
            "CLR has no covariates, since UNI is 0.": unadjusted and self.has_counts,
            "UNI is not used, since CLR is 0.": self.clr_covariates and not self.clr,
            "BLR CONDITIONS is not used, since BLR is 0.": self.condition_indicators
            and not self.blr,
        }
        return [remark for remark, holds in idle.items() if holds and self.use_regressions]
