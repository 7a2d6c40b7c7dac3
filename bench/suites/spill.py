"""A build in little memory beside one in plenty, and how soon a build can be cancelled."""

import time
from concurrent.futures import ThreadPoolExecutor, wait

from psycopg.errors import QueryCanceled

from bench import tables
from bench.context import Context
from bench.data import Dataset
from bench.machine import private_mb
from bench.report import Cell

_LITTLE_MB = 64
# "Near the bound" is taken to allow this much for what PostgreSQL and the allocator add.
_MEMORY_ALLOWANCE = 1.5


def run(context: Context) -> None:
    rows: list[list[Cell]] = []
    for dataset in context.sets("sift"):
        table = context.load("items", dataset)
        plenty, plenty_mb = _build(context, table, dataset, "DEFAULT")
        little, little_mb = _build(context, table, dataset, f"'{_LITTLE_MB}MB'")
        delay = max(_cancel(context, table, dataset, little * share) for share in (0.1, 0.4, 0.7))
        rows.append([dataset.name, plenty, plenty_mb, little, little_mb, delay])
        what, report = f"{dataset.name}, build in {_LITTLE_MB} MB", context.report
        report.target(f"{what}, time over that in plenty", little / plenty, at_most=2)
        report.target(f"{what}, peak MB", little_mb, at_most=_LITTLE_MB * _MEMORY_ALLOWANCE)
        report.target(f"{what}, seconds to cancel", delay, at_most=1)
    header = ["Set", "Plenty: s", "Plenty: peak MB", f"{_LITTLE_MB} MB: s"]
    header += [f"{_LITTLE_MB} MB: peak MB", "Slowest cancel, s"]
    context.report.table("Build by maintenance_work_mem", header, rows)


def _build(context: Context, table: str, dataset: Dataset, memory: str) -> tuple[float, float]:
    """The seconds, and the most private memory that the backend held above its start."""
    context.cluster.disconnect()  # A new backend has no freed memory to reuse unseen.
    context.db.execute(f"SET maintenance_work_mem = {memory}")
    pid = context.db.info.backend_pid
    start = peak = private_mb(pid)
    with ThreadPoolExecutor(1) as pool:
        building = pool.submit(context.build, table, dataset)
        while wait([building], timeout=0.02).not_done:
            peak = max(peak, private_mb(pid))
    return building.result().build.seconds, peak - start


def _cancel(context: Context, table: str, dataset: Dataset, after: float) -> float:
    kind = tables.operator_class(tables.lsh_type(dataset), dataset.metric)
    with ThreadPoolExecutor(1) as pool:
        building = pool.submit(context.db.execute, f"CREATE INDEX ON {table} USING lsh (v {kind})")
        time.sleep(after)
        start = time.perf_counter()
        context.db.cancel_safe()
        if not isinstance(building.exception(), QueryCanceled):
            building.result()
        return time.perf_counter() - start
