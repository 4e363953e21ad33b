"""From a source to clean, typed rows: the only place that knows the quirks of files and servers."""

from surveil.cdm.database import Database, open_database
from surveil.cdm.dates import OPEN
from surveil.cdm.pieces import Piece
from surveil.cdm.urls import without_password

__all__ = ["OPEN", "Database", "Piece", "open_database", "without_password"]
