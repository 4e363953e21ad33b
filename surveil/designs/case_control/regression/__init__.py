"""The regressions of the case-control screen. They see the very sets that Mantel-Haenszel does."""

from surveil.designs.case_control.regression.plan import Plan, make_plan
from surveil.designs.case_control.regression.regressions import Regressions

__all__ = ["Plan", "Regressions", "make_plan"]
