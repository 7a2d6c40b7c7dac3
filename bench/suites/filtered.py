"""Top-10 among the 1% of rows that pass a filter, beside HNSW's iterative scan."""

import numpy as np

from bench.context import Context
from bench.curves import ITERATIVE_SCAN, Workload, climb, compare
from bench.data import MAIN_SETS
from bench.indexes import HNSW, LSH
from bench.report import Cell, geomean, ratio
from bench.tables import SHOPS

_SHOP = 7


def run(context: Context) -> None:
    rows: list[list[Cell]] = []
    leads = []
    for dataset in context.sets(*MAIN_SETS):
        passing = dataset.asking(200).among(np.arange(_SHOP, dataset.rows, SHOPS))
        workload = Workload(where=f"shop = {_SHOP}", dataset=passing, hnsw_settings=ITERATIVE_SCAN)
        indexes = context.contenders(dataset)
        # An iterative scan cannot be made sloppier than its fastest setting, so pg_lsh rises to it.
        recall = max([0.95, *(climb(rival, workload, 0).points[0].recall for rival in indexes[1:])])
        curves = compare(indexes, workload, [recall], context.seconds(1))
        micros = {method: 1e6 / curve.rate(recall) for method, curve in curves.items()}
        leads.append(ratio(micros.get(HNSW), micros[LSH]))
        rows.append([dataset.name, recall, micros[LSH], micros.get(HNSW), leads[-1]])
        for method, curve in curves.items():
            if not curve.reaches(recall):
                best = curve.points[-1].recall
                context.report.note(f"{dataset.name}: {method} reaches only recall {best:.3f}.")
    if len(rows) > 1:
        rows.append(["geometric mean", "", "", "", geomean(leads)])
    header = ["Set", "Recall", "pg_lsh µs", "HNSW µs", "Lead over HNSW"]
    context.report.table("Top-10 with a filter that passes 1% of the rows", header, rows)
    context.report.target("1% filter, lead over HNSW, mean", geomean(leads), at_least=3)
