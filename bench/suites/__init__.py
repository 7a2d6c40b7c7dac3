"""Each module here is a suite: `make bench SUITES=<file name>` calls its `run(context)`.

`bench.context.Context` has all that a suite needs, and `bench.report.Report` takes its findings:

    def run(context: Context) -> None:
        for dataset in context.sets("glove"):  # SETS and FILE replace these
            table = context.table(dataset)  # (id bigint, shop int, v), shared and warm
            seconds, rows = context.timed(f"SELECT count(v) FROM {table}", repeats=3)

            if hnsw := context.hnsw(dataset):  # cached; None under QUICK=1
                hnsw.prewarm()
                trial = hnsw.trial(hnsw.top(10), {"hnsw.ef_search": 40})
                context.race([hnsw.require_use(trial)], seconds=1)  # fills in trial.seconds

            context.report.table("Counting", ["Set", "Seconds"], [[dataset.name, seconds]])
            context.report.target(f"{dataset.name}: seconds", seconds, at_most=1)

`context.db` is for the suite's own tables and settings. Parallel query is off until a suite sets
max_parallel_workers_per_gather there. A suite should end in about a minute, and should keep the
tables that it generates within `context.options.rows`. To try one cheaply on a throw-away server:

    make bench SUITES=<name> ROWS=5000 TIME=0.2
"""

import importlib
import pkgutil
from collections.abc import Callable

from bench.common import BenchError
from bench.context import Context

USUAL = ("search", "inserts")


def names() -> list[str]:
    """Every suite, the usual ones first."""
    found = [module.name for module in pkgutil.iter_modules(__path__)]
    return sorted(found, key=lambda name: (USUAL + tuple(found)).index(name))


def find(name: str) -> Callable[[Context], None]:
    if name not in names():
        raise BenchError(f"there is no suite {name!r}; choose from {', '.join(names())}, or all")
    run: Callable[[Context], None] = importlib.import_module(f"{__name__}.{name}").run
    return run
