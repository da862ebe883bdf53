"""One way in for instrument files, whose format is told from their content."""

from alignment.readers.formats import read, read_rows, read_signal
from alignment.readers.rows import Row
from alignment.readers.signals import LcmsRun, Signal

__all__ = ["LcmsRun", "Row", "Signal", "read", "read_rows", "read_signal"]
