"""The population as self-contained, memory-mapped chunks."""

from surveil.splits.split import Cells, Onsets, Persons, Population, Spans, Split
from surveil.splits.storage import Array, load, save

__all__ = ["Array", "Cells", "Onsets", "Persons", "Population", "Spans", "Split", "load", "save"]
