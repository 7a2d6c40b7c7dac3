"""Each keyed family beside voronoi: build, size, and top-10 at lsh.recall = 0.95."""

from bench.context import Context
from bench.curves import measure_recall
from bench.data import Dataset
from bench.promises import top_ten, work_per_query
from bench.report import Cell

_KEYED = {
    "l2": ("pstable",),
    "cosine": ("hyperplane", "cross_polytope"),
    "l1": ("pstable", "bit_sampling"),
    "linf": ("grid",),
    "hamming": ("bit_sampling",),
}
_RECALL = 0.95
# Every keyed table holds all the rows, so whole sets would take minutes and gigabytes.
_ROWS = 100_000


def run(context: Context) -> None:
    rows = [
        _measure(context, dataset, family)
        for dataset in (
            whole.asking(200).head(_ROWS) for whole in context.sets("sift", "glove", "orb")
        )
        for family in ("voronoi", *_KEYED.get(dataset.metric, ()))
    ]
    header = ["Set", "Family", "Build s", "MB", "Recall", "Buckets probed", "ms"]
    context.report.table(f"Top-10 at lsh.recall = {_RECALL}", header, rows)


def _measure(context: Context, dataset: Dataset, family: str) -> list[Cell]:
    index = context.lsh(dataset, f"family = {family}")
    index.prewarm()
    trial = top_ten(index, _RECALL)
    recall = measure_recall(trial, dataset, 10)
    probed = work_per_query(trial)["buckets_probed"]
    context.race([trial], 0.5)
    if family != "voronoi":
        context.report.target(f"{dataset.name}, {family}: recall", recall, at_least=_RECALL)
    size = index.bytes / 1e6
    return [dataset.name, family, index.build.seconds, size, recall, probed, trial.seconds * 1e3]
