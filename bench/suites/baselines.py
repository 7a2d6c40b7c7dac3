"""Builds pgvector's indexes ahead of the other suites, or with REBUILD=1 times them anew."""

from bench.context import Context
from bench.data import MAIN_SETS
from bench.report import Cell


def run(context: Context) -> None:
    rows: list[list[Cell]] = []
    for dataset in context.sets(*MAIN_SETS):
        for index in context.pgvector(dataset, ivfflat=True):
            build = index.build
            costs = [build.seconds, build.cpu_seconds, index.bytes / 2**20]
            rows.append([dataset.name, index.method, *costs, "busy" if build.busy else "quiet"])
    header = ["Set", "Index", "Build s", "CPU s", "MB", "Machine"]
    context.report.table("pgvector's cached indexes", header, rows)
