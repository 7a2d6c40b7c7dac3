"""lsh_knn_join beside LATERAL over an lsh index, both at recall 0.95.

LATERAL is timed on a seeded sample of the left rows, and its time is scaled to all of them. That
time leaves out the building of its index, while the join's includes reading both tables.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from bench import tables
from bench.context import Context
from bench.data import Dataset, exact
from bench.report import Cell

_ROWS = 100_000
_SAMPLED_ROWS = 2000
_K = 10
_RECALL = 0.95


def run(context: Context) -> None:
    context.report.note(
        f"LATERAL is timed on {_SAMPLED_ROWS:,} sampled left rows and scaled, with its index built."
        " Both recalls are those of the same rows."
    )
    rows = [_compare(context, dataset) for dataset in context.sets("minilm")]
    header = ["Set", "Rows a side", "Rows in both", "lsh_knn_join, s", "Recall"]
    header += ["LATERAL, s", "LATERAL's recall", "Lead"]
    context.report.table(f"The {_K} nearest for every row, at recall {_RECALL}", header, rows)


def _compare(context: Context, dataset: Dataset) -> list[Cell]:
    """The two sides are the ends of one shuffle, so they overlap where the set is too small."""
    random = np.random.default_rng(0)
    order, count = random.permutation(dataset.rows), min(_ROWS, dataset.rows * 7 // 8)
    left, right = dataset.base[order[-count:]], dataset.base[order[:count]]
    sample = np.sort(random.permutation(count)[:_SAMPLED_ROWS])
    truth = exact.nearest(right, left[sample], dataset.metric, _K)
    targets = replace(dataset, base=right, queries=left[sample], truth=truth)
    context.load("lefts", replace(dataset, base=left))
    context.load("sampled", replace(dataset, base=left[sample]))
    context.build(context.load("rights", targets), targets).prewarm()
    tables.prewarm(context.db, "lefts", "sampled")

    seconds, pairs = context.timed(
        """SELECT a, b FROM lsh_knn_join('SELECT id, v FROM lefts', 'SELECT id, v FROM rights',
                                         %s, %s, %s) WHERE a = ANY (%s::bigint[])""",
        [_K, dataset.metric, _RECALL, sample.tolist()],
        repeats=2,
    )
    recall = _recall(targets, [(int(np.searchsorted(sample, a)), b) for a, b in pairs])
    distance = f"r.v {tables.OPERATORS[dataset.metric]} l.v"
    context.db.execute(f"SET lsh.recall = {_RECALL}; SET enable_seqscan = off")
    # Detoasting each left value once, in a subquery, is the quicker way to write it.
    lateral, pairs = context.timed(
        f"""SELECT l.id, n.id FROM (SELECT id, {_detoasted(dataset)} v FROM sampled OFFSET 0) l,
            LATERAL (SELECT id FROM rights r ORDER BY {distance} LIMIT {_K}) n""",
        repeats=3,
    )
    context.db.execute("RESET ALL")
    lateral *= count / len(sample)
    lead, shared = lateral / seconds, max(0, 2 * count - dataset.rows)
    context.report.target(f"{dataset.name}, recall of lsh_knn_join", recall, at_least=_RECALL)
    context.report.target(f"{dataset.name}, lsh_knn_join's lead over LATERAL", lead, at_least=3)
    return [dataset.name, count, shared, seconds, recall, lateral, _recall(targets, pairs), lead]


def _detoasted(dataset: Dataset) -> str:
    return "v" if dataset.is_bits else f"subvector(v, 1, {dataset.dimensions})"


def _recall(targets: Dataset, pairs: list[tuple[int, ...]]) -> float:
    """Each pair is the number of one of the set's queries and the id of a row."""
    answers = defaultdict(list)
    for query, row in pairs:
        answers[query].append(row)
    queries = range(len(targets.queries))
    return float(np.mean([targets.recall(query, answers[query], _K) for query in queries]))
