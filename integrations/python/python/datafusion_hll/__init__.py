"""HyperLogLog sketches for Apache DataFusion.

`register` gives a session the SQL functions, `functions` has them for the DataFrame API, and
`Sketch` builds, merges and counts the same bytes with no SQL.
"""

from importlib import metadata

from . import functions
from ._register import register
from ._sketch import Sketch

__all__ = ["Sketch", "functions", "register"]
__version__: str = metadata.version("datafusion-hll")

# Pickles name the class, and must outlive the layout of the private modules.
Sketch.__module__ = __name__
