"""An index grown from empty by inserts, and one whose rows are replaced, beside a fresh one."""

import numpy as np

from bench import writes
from bench.common import Array
from bench.context import Context
from bench.curves import Workload, climb
from bench.data import Dataset, exact
from bench.indexes import Index
from bench.promises import RECALL_TARGETS, recall_at
from bench.report import Cell, least

_TOPICS = 50
_ROUNDS = 5


def run(context: Context) -> None:
    datasets = context.sets("fashion", "minilm", "glove")
    _grow(context, datasets)
    _turn_over(context, datasets[: len(datasets) if context.options.sets else 2])


def _grow(context: Context, datasets: list[Dataset]) -> None:
    rows: list[list[Cell]] = []
    speeds, recalls = [], []
    for dataset in datasets:
        for order, ids in ("random", np.arange(dataset.rows)), ("by topic", _by_topic(dataset)):
            grown = context.build(context.load("grown", dataset, 0), dataset)
            _, rate = writes.insert(context.db, grown, dataset.base[ids], ids)
            # The same rows in the same order, since their places in the table affect speed too.
            context.db.execute("DROP TABLE IF EXISTS rebuilt")
            context.db.execute("CREATE TABLE rebuilt (LIKE grown INCLUDING STORAGE)")
            context.db.execute("INSERT INTO rebuilt SELECT * FROM grown")
            context.db.execute("VACUUM ANALYZE grown, rebuilt")
            rebuilt = context.build("rebuilt", dataset)
            speeds.append(_speed(context, grown, rebuilt))
            recalls.append({setting: recall_at(grown, setting) for setting in RECALL_TARGETS})
            size = grown.bytes / rebuilt.bytes
            rows.append([f"{dataset.name}, {order}", rate, *recalls[-1].values(), speeds[-1], size])
    header = ["Set and order", "Inserts a second", "Recall at 0.95", "Recall at 0.99"]
    header += ["Speed over rebuilt", "Size over rebuilt"]
    context.report.table("Grown from empty", header, rows)
    context.report.target("Grown, speed over rebuilt, least", least(speeds), at_least=0.7)
    _recall_targets(context, "Grown", recalls)


def _by_topic(dataset: Dataset) -> Array:
    """The ids, grouped by the nearest of a few rows."""
    metric = "cosine" if dataset.metric == "ip" else dataset.metric
    topics = dataset.base[:_TOPICS]
    blocks = np.array_split(dataset.base, max(1, dataset.rows // 10_000))
    nearest = [exact.nearest_one(topics, block, metric) for block in blocks]
    return np.argsort(np.concatenate(nearest), kind="stable")


def _speed(context: Context, index: Index, fresh: Index) -> float:
    """The speed of one index over another's, at recall 0.95."""
    curves = []
    for each in index, fresh:
        each.prewarm()
        curves.append(climb(each, Workload(), 0.95))
    context.race([point.trial for curve in curves for point, _ in curve.around(0.95)], 0.4)
    return curves[0].rate(0.95) / curves[1].rate(0.95)


def _turn_over(context: Context, datasets: list[Dataset]) -> None:
    """The table holds half of a set. Each round swaps half of its rows for others."""
    rows: list[list[Cell]] = []
    sizes, recalls = [], []
    for dataset in datasets:
        half, random = dataset.rows // 2, np.random.default_rng(5)
        inside, outside = np.arange(half), np.arange(half, dataset.rows)
        index = context.build(context.load("churned", dataset, half), dataset)
        for _ in range(_ROUNDS):
            random.shuffle(inside)
            random.shuffle(outside)
            leaving, coming = inside[: half // 2].copy(), outside[: half // 2].copy()
            inside[: half // 2], outside[: half // 2] = coming, leaving
            context.db.execute(
                "DELETE FROM churned WHERE id = ANY (%s::bigint[])", [leaving.tolist()]
            )
            writes.insert(context.db, index, dataset.base[coming], coming)
            context.db.execute("VACUUM ANALYZE churned")
        index.dataset = dataset.among(inside)
        recalls.append({setting: recall_at(index, setting) for setting in RECALL_TARGETS})
        sizes.append(index.bytes / context.build("churned", dataset).bytes)
        rows.append([dataset.name, *recalls[-1].values(), sizes[-1]])
    header = ["Set", "Recall at 0.95", "Recall at 0.99", "Size over rebuilt"]
    context.report.table(f"After {_ROUNDS} rounds of replacing half the rows", header, rows)
    context.report.target("Replaced, size over rebuilt, greatest", max(sizes), at_most=1.5)
    _recall_targets(context, "Replaced", recalls)


def _recall_targets(context: Context, what: str, recalls: list[dict[float, float]]) -> None:
    for setting, goal in RECALL_TARGETS.items():
        worst = least(found[setting] for found in recalls)
        context.report.target(f"{what}, recall at {setting}, least", worst, at_least=goal)
