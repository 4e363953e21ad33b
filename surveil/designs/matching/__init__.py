"""Cases and their matched controls, for every design that draws controls."""

from surveil.designs.matching.attrition import Attrition
from surveil.designs.matching.indexes import Indexer, Indexes, shared_indexes
from surveil.designs.matching.pool import MatchedSets, Pool, build_pool
from surveil.designs.matching.selection import matched_sets

__all__ = [
    "Attrition",
    "Indexer",
    "Indexes",
    "MatchedSets",
    "Pool",
    "build_pool",
    "matched_sets",
    "shared_indexes",
]
