"""The simulators that read their events from a file, under the names that configs and stored models give them."""

from paramhunt.physics.alp.table import DiphotonTable
from paramhunt.physics.table_simulator import TableSimulator

__all__ = ["DiphotonTable", "TableSimulator"]
