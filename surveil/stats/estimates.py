"""What every design reports about a ratio."""

from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

Z_95 = 1.959963984540054


class Status(IntEnum):
    """Why a pair has no estimate. Files carry the words, never the numbers."""

    OK = 0
    NO_CASES = auto()
    NO_CONTROLS = auto()
    NO_EXPOSED_SUBJECTS = auto()
    NO_EXPOSED_CASES = auto()
    NO_EXPOSED_CONTROLS = auto()
    NO_EXPOSED_EVENTS = auto()
    NO_UNEXPOSED_EVENTS = auto()
    NO_CONTRAST = auto()  # no stratum holds both the exposed and the unexposed
    SEPARATION = auto()  # the likelihood rises for ever as the ratio goes to 0 or infinity
    CONSTANT_COVARIATE = auto()
    COLLINEAR = auto()
    NOT_CONVERGED = auto()
    NO_COMPARATOR_ESTIMATE = auto()
    OUTCOME_IS_AN_INDICATION = auto()

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


class Estimates(NamedTuple):
    """One element a pair, named as the output columns are. NaN where there is no value."""

    score: Array
    ci_lower: Array
    ci_upper: Array
    se_log_score: Array
    p: Array
    status: Array  # uint8 values of Status


def with_wald_interval(score: Array, se: Array, p: Array, status: Array) -> Estimates:
    se = np.where(status == Status.OK, se, np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        margin = np.exp(Z_95 * se)
        return Estimates(score, score / margin, score * margin, se, p, status.astype(np.uint8))
