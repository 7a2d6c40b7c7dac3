"""Checks on an lsh index that several suites share."""

from statistics import fmean

from bench.curves import measure_recall
from bench.indexes import INDEX_SCAN, Index
from bench.timing import Trial

#: The least recall@10 that each value of lsh.recall should give.
RECALL_TARGETS = {0.95: 0.94, 0.99: 0.985}


def top_ten(index: Index, setting: float) -> Trial:
    return index.require_use(index.trial(index.top(), {**INDEX_SCAN, "lsh.recall": setting}))


def recall_at(index: Index, setting: float) -> float:
    return measure_recall(top_ten(index, setting), index.dataset, 10)


def work_per_query(trial: Trial, queries: int = 100) -> dict[str, float]:
    """The mean of each counter that lsh_last_scan() gives."""
    trial.activate()
    scans = []
    for value in trial.values[:queries]:
        trial.execute(value)
        cursor = trial.db.execute("SELECT * FROM lsh_last_scan()")
        [row] = cursor
        scans.append(dict(zip((c.name for c in cursor.description or ()), row, strict=True)))
    counters = [name for name, value in scans[0].items() if type(value) is int]
    return {name: fmean(scan[name] for scan in scans) for name in counters}
