"""Everything within a radius, and top-10 under L1 and L∞, beside a sequential scan."""

import numpy as np

from bench import tables
from bench.context import Context
from bench.curves import measure_recall
from bench.data import Dataset
from bench.indexes import INDEX_SCAN, SEQUENTIAL_SCAN, Index
from bench.promises import top_ten
from bench.report import Cell
from bench.timing import Trial

_HASH_RADIUS = 8
_MATCHES = 10


def run(context: Context) -> None:
    datasets = context.sets("hashes-10m", "glove", "minilm")
    rows: list[list[Cell]] = []
    for dataset in datasets:
        if tables.lsh_type(dataset) == "bigint":
            rows += _within(context, context.lsh(dataset), _HASH_RADIUS, {1: 300})
        else:
            rows += _within(context, context.lsh(dataset), _radius(dataset), {1: 10, 0.95: 50})
    header = ["Set", "Radius", "lsh.radius_recall", "Rows a query", "Recall", "pg_lsh ms"]
    context.report.table("Within a radius", [*header, "Sequential scan ms", "Lead"], rows)

    vectors = [dataset for dataset in datasets if not dataset.is_bits]
    rows = [_top_ten(context, dataset, metric) for dataset in vectors for metric in ("l1", "linf")]
    header = ["Set", "Metric", "Recall", "pg_lsh ms", "Sequential scan ms", "Lead"]
    context.report.table("Top-10 at lsh.recall = 0.95", header, rows)


def _radius(dataset: Dataset) -> float:
    """The radius within which a query has about ten rows on average."""
    found = [dataset.distances(i, ids) for i, ids in enumerate(dataset.truth)]
    return float(f"{np.sort(np.concatenate(found))[_MATCHES * len(found)]:.4g}")


def _within(
    context: Context, index: Index, radius: float, goals: dict[float, float]
) -> list[list[Cell]]:
    """`goals` has the lead to reach at each value of lsh.radius_recall, with 1 first."""
    dataset = index.dataset
    index.prewarm()
    statement = f"SELECT id FROM {index.table} WHERE v {tables.OPERATORS[dataset.metric]} $1"
    statement += f" <= {radius}"
    scan = index.trial(statement, SEQUENTIAL_SCAN)
    trials = {
        setting: index.require_use(
            index.trial(statement, {**INDEX_SCAN, "lsh.radius_recall": setting})
        )
        for setting in goals
    }
    exact = trials[1].answers(context.seconds(2))
    pairs = zip(scan.answers(context.seconds(1)), exact, strict=False)
    differing = sum(sorted(ours) != sorted(theirs) for ours, theirs in pairs)
    context.report.target(f"{dataset.name}, exact answers unlike a scan's", differing, at_most=0)
    context.race([*trials.values(), scan], 1.5)

    rows: list[list[Cell]] = []
    for setting, trial in trials.items():
        matches = sum(map(len, exact)) / len(exact)
        recall = 1.0 if setting == 1 else _share_found(trial, exact)
        lead = scan.seconds / trial.seconds
        millis = [trial.seconds * 1e3, scan.seconds * 1e3]
        rows.append([dataset.name, radius, f"{setting}", matches, recall, *millis, lead])
        what = f"{dataset.name}, threshold at recall {setting}, lead over a scan"
        context.report.target(what, lead, at_least=goals[setting])
    return rows


def _share_found(trial: Trial, exact: list[list[int]]) -> float:
    trial.values = trial.values[: len(exact)]
    found = sum(len(set(a) & set(b)) for a, b in zip(trial.answers(), exact, strict=True))
    return found / max(1, sum(map(len, exact)))


def _top_ten(context: Context, dataset: Dataset, metric: str) -> list[Cell]:
    dataset = dataset.asking(100).under(metric)
    index = context.lsh(dataset)
    index.prewarm()
    trial, scan = top_ten(index, 0.95), index.trial(index.top(), SEQUENTIAL_SCAN)
    recall = measure_recall(trial, dataset, 10, context.seconds(2))
    context.race([trial, scan], 0.8)
    lead = scan.seconds / trial.seconds
    context.report.target(f"{dataset.name}, {metric} top-10, lead over a scan", lead, at_least=5)
    return [dataset.name, metric, recall, trial.seconds * 1e3, scan.seconds * 1e3, lead]
