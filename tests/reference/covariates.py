"""The regressions' covariates, from the persons of the case-control reference."""

import numpy as np


def overlapping(eras, day, window):
    """The concepts with an era on any of the `window` days before `day`."""
    days = set(range(day - window, day))
    return sorted(
        concept
        for concept, spans in eras.items()
        if any(days.intersection(range(start, end + 1)) for start, end in spans)
    )


def charlson_index(person, day, window, categories):
    """Each category is a weight and its concepts."""
    begun = {
        concept
        for concept, spans in person.conditions.items()
        if any(start in range(day - window, day) for start, _ in spans)
    }
    return sum(weight for weight, concepts in categories if begun.intersection(concepts))


def covariates(person, day, window, charlson_window, categories):
    return {
        "drug count": len(overlapping(person.drugs, day, window)),
        "condition count": len(overlapping(person.conditions, day, window)),
        "visit count": sum(visit in range(day - window, day) for visit in person.visits),
        "Charlson index": charlson_index(person, day, charlson_window, categories),
    }


def terms(person, day, window, charlson_window, categories):
    """Every term that BLR may have, named as in the Coefficients file. Zeros may be left out."""
    return (
        {f"drug {drug}": 1 for drug in person.drugs if person.exposed(drug, day)}
        | covariates(person, day, window, charlson_window, categories)
        | {f"condition {id}": 1 for id in overlapping(person.conditions, day, window)}
    )


def matrix(rows, names):
    return np.array([[row.get(name, 0) for name in names] for row in rows], np.float64)
