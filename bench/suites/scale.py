"""What ten times the rows cost: in query time at recall 0.95, build time and backend memory."""

from statistics import median

from bench.context import Context
from bench.curves import Workload, climb
from bench.data import Dataset
from bench.indexes import INDEX_SCAN, Index
from bench.machine import private_mb
from bench.report import Cell

_BUILDS = 3


def run(context: Context) -> None:
    queries: list[list[Cell]] = []
    builds: list[list[Cell]] = []
    for large in context.sets("sift", "clustered-10m"):
        indexes = [context.lsh(dataset) for dataset in (_tenth(context, large), large)]
        what = f"{large.name} over a tenth of it"

        times = _build_seconds(context, indexes)
        for index, seconds in zip(indexes, times, strict=True):
            builds.append([large.name, index.dataset.rows, *seconds, index.bytes / 2**20])
        growth = median(times[1]) / median(times[0])
        context.report.target(f"{what}, median build time", growth, at_most=13)

        curves = []
        for index in indexes:
            index.prewarm()
            curves.append(climb(index, Workload(), 0.95))
        context.race([point.trial for curve in curves for point, _ in curve.around(0.95)], 1)
        micros = [1e6 / curve.rate(0.95) for curve in curves]
        for index, curve, time in zip(indexes, curves, micros, strict=True):
            recalls = [curve.at_setting(0.95).recall, _recall_at(index, 0.99)]
            queries.append(
                [large.name, index.dataset.rows, time, *recalls, *_backend_memory(index)]
            )
        context.report.target(f"{what}, query time", micros[1] / micros[0], at_most=3.5)

    header = ["Set", "Rows", "µs at recall 0.95", "Recall at 0.95", "Recall at 0.99"]
    header += ["Backend MB, 1,000 queries", "Backend MB, 3,000 queries"]
    context.report.table("Queries at ten times the rows", header, queries)
    header = ["Set", "Rows", *(f"Build {n + 1}, s" for n in range(_BUILDS)), "Index MB"]
    context.report.table("Builds at ten times the rows", header, builds)


def _build_seconds(context: Context, indexes: list[Index]) -> list[list[float]]:
    """The sizes take turns, as the machine's speed drifts. A build gives the same index again."""
    times = [[index.build.seconds] for index in indexes]
    for _ in range(_BUILDS - 1):
        for index, seconds in zip(indexes, times, strict=True):
            seconds.append(context.build(index.table, index.dataset).build.seconds)
    return times


def _recall_at(index: Index, setting: float) -> float:
    return climb(index, Workload(), setting).at_setting(setting).recall


def _tenth(context: Context, dataset: Dataset) -> Dataset:
    if dataset.name == "clustered-10m":
        return context.dataset("clustered-1m")  # The same rows, with their truth in the cache.
    return dataset.head(dataset.rows // 10)


def _backend_memory(index: Index) -> tuple[float, float]:
    """The private memory that a new connection gains in one pass over the queries, and in three."""
    with index.cluster.server.connect(index.database) as db:
        start = private_mb(db.info.backend_pid)
        trial = index.trial(index.top(), INDEX_SCAN, db=db)
        gains = []
        for _ in range(3):
            trial.answers()
            gains.append(private_mb(db.info.backend_pid) - start)
    return gains[0], gains[-1]
