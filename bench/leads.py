"""The table that most suites end in: pg_lsh's speed over pgvector's, at equal recall."""

from collections.abc import Mapping, Sequence
from typing import Any

from bench.curves import Curve
from bench.indexes import HNSW, LSH
from bench.report import Cell, Report, geomean, ratio

#: Each method's curve, by the name of the data set.
Results = Mapping[str, Mapping[str, Curve]]


def report_leads(
    report: Report, title: str, results: Results, recall: float
) -> dict[str, float | None]:
    """Prints microseconds a query at `recall`, and returns each set's lead over HNSW."""
    rivals = list({method: 0 for curves in results.values() for method in curves if method != LSH})
    leads: dict[str, dict[str, float | None]] = {rival: {} for rival in (HNSW, *rivals)}
    rows: list[list[Cell]] = []
    for name, curves in results.items():
        micros = {method: 1e6 / curve.rate(recall) for method, curve in curves.items()}
        for rival in rivals:
            leads[rival][name] = ratio(micros.get(rival), micros[LSH])
        rows.append([name, *map(micros.get, (LSH, *rivals)), *(leads[r][name] for r in rivals)])
        _note_ends(report, f"{title}, {name}", curves, recall)
    if rivals and len(rows) > 1:
        means = [geomean(leads[rival].values()) for rival in rivals]
        rows.append(["geometric mean", *[""] * (1 + len(rivals)), *means])
    header = ["Set", *(f"{method} µs" for method in (LSH, *rivals))]
    report.table(title, header + [f"Lead over {rival}" for rival in rivals], rows)
    report.data[title] = {
        name: {method: _raw(curve) for method, curve in curves.items()}
        for name, curves in results.items()
    }
    return leads[HNSW]


def over(values: Mapping[str, float | None], names: Sequence[str]) -> list[float | None]:
    """The named sets' values, or nothing if one is missing: a target on them is about them all."""
    chosen = [values.get(name) for name in names]
    return [] if None in chosen else chosen


def _note_ends(report: Report, where: str, curves: Mapping[str, Curve], recall: float) -> None:
    for method, curve in curves.items():
        if not curve.reaches(recall):
            best = curve.points[-1].recall
            report.note(f"{where}: {method} reaches only recall {best:.3f}, and is timed there.")
        elif (lowest := curve.points[0].recall) > recall and method != LSH:
            report.note(f"{where}: {method}'s fastest setting already has recall {lowest:.3f}.")


def _raw(curve: Curve) -> list[dict[str, Any]]:
    return [
        {
            "setting": point.setting,
            "recall": point.recall,
            "queries_timed": len(point.trial.times),
            "mean_seconds": point.trial.seconds,
            "p50_seconds": point.trial.percentile(50),
            "p99_seconds": point.trial.percentile(99),
        }
        for point in curve.points
    ]
