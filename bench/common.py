"""What every part of the benchmarks shares."""

import signal
import sys
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Settings = Mapping[str, object]


class BenchError(Exception):
    """A fault that the user can mend. It is printed without a traceback."""


def say(message: str) -> None:
    """Tells of progress on standard error, which leaves standard output to the report."""
    print(message, file=sys.stderr, flush=True)


def run_program(main: Callable[[], None]) -> None:
    """Runs `main` so that its server is stopped in good order, whatever ends it."""
    for number in signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.default_int_handler)
    try:
        main()
    except BenchError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
