"""The study designs: one package each, beside the modules that they share."""

from importlib import import_module

from surveil.designs.contract import Design

PACKAGES = {
    "case-control": "case_control",
    "sccs": "sccs",
    "case-crossover": "crossover",
    "case-time-control": "crossover",
    "sequence-symmetry": "sequence_symmetry",
    "target-trial": "target_trial",
}


def design_for(method: str) -> Design:
    design: Design = import_module(f"surveil.designs.{PACKAGES[method]}").DESIGN
    return design
