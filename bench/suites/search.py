"""Top-10 search, build time and size, beside pgvector's HNSW and IVFFlat."""

from bench import plot
from bench.context import Context
from bench.curves import Workload, compare
from bench.data import MAIN_SETS
from bench.indexes import HNSW, IVFFLAT, LSH
from bench.leads import Results, over, report_leads
from bench.promises import RECALL_TARGETS, recall_at, work_per_query
from bench.report import Cell, Report, geomean, least, ratio

_VECTOR_SETS = ("fashion", "minilm", "glove", "sift")
_SETTINGS = (0.9, 0.95, 0.99)


def run(context: Context) -> None:
    results = {}
    for dataset in context.sets(*MAIN_SETS):
        indexes = context.contenders(dataset, ivfflat=True)
        seconds = context.seconds(0.35)
        results[dataset.name] = compare(indexes, Workload(), (0.95, 0.99), seconds, whole=True)
        if not indexes[0].is_used_by(indexes[0].trial(indexes[0].top(), {})):
            context.report.note(f"{dataset.name}: by default the planner does NOT choose lsh.")
    _speed(context.report, results)
    _recall(context, results)
    _work(context.report, results)
    _build(context.report, results)
    _size(context.report, results)
    plot.draw(list(results.values()), context.report.folder / "search.png")
    context.report.write("![Recall against queries a second](search.png)")


def _speed(report: Report, results: Results) -> None:
    leads = report_leads(report, "Top-10 at recall 0.95", results, 0.95)
    what = "Lead over HNSW at 0.95"
    report.target(f"{what}, mean of the five sets", geomean(over(leads, MAIN_SETS)), at_least=4)
    report.target(f"{what}, mean without orb", geomean(over(leads, _VECTOR_SETS)), at_least=2)
    report.target(f"{what}, least of any set", least(leads.values()), at_least=2)
    report.target(f"{what}, orb", leads.get("orb"), at_least=3)
    leads = report_leads(report, "Top-10 at recall 0.99", results, 0.99)
    mean = geomean(over(leads, MAIN_SETS))
    report.target("Lead over HNSW at 0.99, mean of the five sets", mean, at_least=3)


def _recall(context: Context, results: Results) -> None:
    recalls, rows = {}, list[list[Cell]]()
    for name, curves in results.items():
        points = [curves[LSH].at_setting(setting) for setting in _SETTINGS]
        recalls[name] = {point.setting: point.recall for point in points}
        micros = [point.trial.seconds * 1e6 for point in points]
        rows.append([name, *(f"{point.recall:.4f}" for point in points), *micros])
    if "glove-ip" not in results and context.wants("glove-ip"):
        index = context.lsh(context.dataset("glove-ip"))
        found = recalls["glove-ip"] = {setting: recall_at(index, setting) for setting in _SETTINGS}
        rows.append(["glove-ip", *(f"{recall:.4f}" for recall in found.values()), *[None] * 3])
    header = [f"{what} at {setting}" for what in ("Recall", "µs") for setting in _SETTINGS]
    context.report.table("pg_lsh at each value of lsh.recall", ["Set", *header], rows)
    for setting, goal in RECALL_TARGETS.items():
        worst = least(found[setting] for found in recalls.values())
        context.report.target(f"Recall at lsh.recall = {setting}, least", worst, at_least=goal)


def _work(report: Report, results: Results) -> None:
    work = {name: work_per_query(c[LSH].at_setting(0.95).trial) for name, c in results.items()}
    header = [name.replace("_", " ").capitalize() for name in next(iter(work.values()))]
    rows: list[list[Cell]] = [[name, *counts.values()] for name, counts in work.items()]
    report.table("pg_lsh's work for a query at lsh.recall = 0.95", ["Set", *header], rows)


def _build(report: Report, results: Results) -> None:
    seconds, builds, busy = {}, {}, []
    for name, curves in results.items():
        indexes = [curve.index for curve in curves.values()]
        seconds[name] = {index.method: index.quiet_build_seconds for index in indexes}
        builds[name] = {index.method: vars(index.build) for index in indexes}
        busy += [f"{index.method} on {name}" for index in indexes[1:] if index.build.busy]
    report.data["Builds"] = builds
    if busy:
        report.note(
            f"Built on a busy machine: {', '.join(busy)}. Their build times are estimates: CPU "
            "time divided by the cores. REBUILD=1 times them again."
        )
    leads = _costs(report, "Build", "s", seconds)
    report.target("Build, mean lead, five sets", geomean(over(leads, MAIN_SETS)), at_least=15)
    report.target("Build, mean lead without orb", geomean(over(leads, _VECTOR_SETS)), at_least=8)


def _size(report: Report, results: Results) -> None:
    sizes = {
        name: {method: curve.index.bytes / 2**20 for method, curve in curves.items()}
        for name, curves in results.items()
    }
    leads = _costs(report, "Index size", "MB", sizes)
    report.target("Size, mean lead, five sets", geomean(over(leads, MAIN_SETS)), at_least=4)
    report.target("Size, mean lead without orb", geomean(over(leads, _VECTOR_SETS)), at_least=3)


def _costs(
    report: Report, title: str, unit: str, costs: dict[str, dict[str, float]]
) -> dict[str, float | None]:
    """Prints a table of figures where less is better, and returns each set's lead over HNSW."""
    methods = (LSH, HNSW, IVFFLAT)
    leads = [{name: ratio(c.get(r), c[LSH]) for name, c in costs.items()} for r in methods[1:]]
    rows: list[list[Cell]] = [
        [name, *map(cost.get, methods), *(lead[name] for lead in leads)]
        for name, cost in costs.items()
    ]
    if len(rows) > 1:
        rows.append(["geometric mean", "", "", "", *(geomean(lead.values()) for lead in leads)])
    header = [f"{method} {unit}" for method in methods] + [f"Lead over {r}" for r in methods[1:]]
    report.table(title, ["Set", *header], rows)
    return leads[0]
