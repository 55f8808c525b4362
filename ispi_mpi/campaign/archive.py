"""Where release 1.0 had these."""

from ..archive.content import Archive, Run
from ..archive.reader import read_archive

__all__ = ["Archive", "Run", "read_archive"]
