"""What ten times the rows cost: in query time at recall 0.95, build time and backend memory."""

from bench.context import Context
from bench.curves import Workload, climb
from bench.data import Dataset
from bench.indexes import INDEX_SCAN, Index
from bench.machine import private_mb
from bench.report import Cell


def run(context: Context) -> None:
    rows: list[list[Cell]] = []
    for large in context.sets("sift", "clustered-10m"):
        indexes = [context.lsh(dataset) for dataset in (_tenth(context, large), large)]
        curves = []
        for index in indexes:
            index.prewarm()
            curves.append(climb(index, Workload(), 0.95))
        context.race([point.trial for curve in curves for point, _ in curve.around(0.95)], 1)
        micros = [1e6 / curve.rate(0.95) for curve in curves]
        builds = [index.build.seconds for index in indexes]
        for index, curve, time in zip(indexes, curves, micros, strict=True):
            speed = [time, curve.at_setting(0.95).recall, index.build.seconds]
            size = [index.bytes / 2**20, *_backend_memory(index)]
            rows.append([large.name, index.dataset.rows, *speed, *size])
        what = f"{large.name} over a tenth of it"
        context.report.target(f"{what}, query time", micros[1] / micros[0], at_most=3.5)
        context.report.target(f"{what}, build time", builds[1] / builds[0], at_most=13)
    header = ["Set", "Rows", "µs at recall 0.95", "Recall at setting 0.95", "Build s", "Index MB"]
    header += ["Backend MB, 1,000 queries", "Backend MB, 3,000 queries"]
    context.report.table("Ten times the rows", header, rows)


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
