"""Cases and their matched controls, for every design that draws controls."""

from surveil.designs.matching.attrition import Attrition
from surveil.designs.matching.pool import MatchedSets, Pool, build_pool, load_pool, save_pool
from surveil.designs.matching.selection import matched_sets

__all__ = [
    "Attrition",
    "MatchedSets",
    "Pool",
    "build_pool",
    "load_pool",
    "matched_sets",
    "save_pool",
]
