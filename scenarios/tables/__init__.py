"""Users' tables, in CSV, Parquet or Excel, however they were saved."""

from scenarios.tables.formats import read_table
from scenarios.tables.table import Table

__all__ = ["Table", "read_table"]
