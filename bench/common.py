"""What every part of the benchmarks shares."""

import sys
from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Settings = Mapping[str, object]


class BenchError(Exception):
    """A fault that the user can mend. It is printed without a traceback."""


def say(message: str) -> None:
    """Tells of progress on standard error, which leaves standard output to the report."""
    print(message, file=sys.stderr, flush=True)
