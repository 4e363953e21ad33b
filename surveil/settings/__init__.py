"""The parameter file's grammar, typed settings and target lists."""

from surveil.settings.general import DataSettings
from surveil.settings.grammar import find_key, read_settings
from surveil.settings.keys import Listed
from surveil.settings.model import Settings

__all__ = ["DataSettings", "Listed", "Settings", "find_key", "read_settings"]
