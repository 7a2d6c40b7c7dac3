"""This build beside an earlier one, each on a server of its own. BASE names the earlier one."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import numpy as np

from bench import cluster, writes
from bench.common import say
from bench.context import Context
from bench.curves import Curve, Workload, climb
from bench.data import Dataset
from bench.indexes import INDEX_SCAN, Index
from bench.report import Cell
from harness import REPOSITORY, Installation, Server, cache_directory
from harness.installation import run as run_program

_RECALLS = (0.95, 0.99)
_FROM_DISK = {"shared_buffers": "16MB", "debug_io_direct": "data"}
#: Their indexes are many times larger than those buffers.
_DISK_SETS = ("wide", "texts-1m")
_GOALS = {"questions": 1.6, "texts-1m": 1.6, "wide": 1.4, "fashion": 1.4}
_READS = "SELECT sum(reads) FROM pg_stat_io WHERE object = 'relation'"


def run(context: Context) -> None:
    installation = Installation(os.environ["PG_CONFIG"])
    installation.add(_stage(context.options.base, installation))
    searches, upkeep, disks = [], [], []
    with Server(cluster.SETTINGS, installation=installation) as server:
        earlier = Context(cluster.Cluster(server), context.options)
        earlier.cluster.install_pg_lsh()
        earlier.begin(context.report)
        sides = (context, earlier)
        for dataset in context.sets("questions", "wide", "fashion", "texts-1m"):
            indexes = [side.lsh(dataset) for side in sides]
            searches.append(_search(context, indexes))
            upkeep.append(_upkeep(sides, dataset, indexes))
            if dataset.name in _DISK_SETS and server.major >= 16:
                disks.append(_from_disk(sides, indexes))
        earlier.cluster.disconnect()
    report, base = context.report, context.options.base
    header = ["Set", "Recall at 0.95", "µs at 0.95", "Speed-up", "µs at 0.99", "Speed-up"]
    report.table(f"Top-10 at equal recall, against {base}", header, searches)
    header = ["Set", "Size", "Build speed", "Insert speed"]
    report.table(f"Over those of {base}", header, upkeep)
    header = ["Set", "ms", "Speed-up", "Reads a query", f"Reads of {base}"]
    report.table("Top-10 from disk, at the default recall", header, disks)


def _stage(base: str, installation: Installation) -> Path:
    """`base` is a folder that `make build` staged, or else a commit, which is built once."""
    if (Path(base) / "lib").is_dir():
        return Path(base)
    name = f"{base}^{{commit}}"
    commit = run_program("git", "rev-parse", "--verify", "--end-of-options", name, cwd=REPOSITORY)
    tree = cache_directory() / "builds" / commit.strip()
    stage = tree / f"target/stage/pg{installation.major}"
    if not (stage / "lib").is_dir():
        say(f"Building {base}. This takes minutes.")
        tree.mkdir(parents=True, exist_ok=True)
        run_program("git", "archive", "-o", tree / "source.tar", commit.strip(), cwd=REPOSITORY)
        run_program("tar", "-xf", "source.tar", cwd=tree)
        own = {"CARGO_TARGET_DIR": str(tree / "target"), "MAKEFLAGS": ""}
        run_program("make", "build", f"PG={installation.major}", cwd=tree, environment=own)
    return stage


def _search(context: Context, indexes: Sequence[Index]) -> list[Cell]:
    curves: list[Curve] = []
    for index in indexes:
        index.prewarm()
        curves.append(climb(index, Workload(), max(_RECALLS)))
    ours, theirs = curves
    name = ours.index.dataset.name
    row: list[Cell] = [name, ours.at_setting(0.95).recall]
    for recall in _RECALLS:
        context.race([point.trial for curve in curves for point, _ in curve.around(recall)])
        lead = ours.rate(recall) / theirs.rate(recall)
        goal = _GOALS.get(name, 1) if recall == 0.95 else 1
        context.report.target(f"{name}: speed-up at recall {recall}", lead, at_least=goal)
        row += [1e6 / ours.rate(recall), lead]
    return row


def _upkeep(sides: Sequence[Context], dataset: Dataset, indexes: Sequence[Index]) -> list[Cell]:
    """Builds on up to 100,000 rows, and then inserts as many again, in turns."""
    half = min(100_000, dataset.rows // 2)
    builds: list[list[float]] = [[], []]
    spent, grown = [0.0, 0.0], []
    for side in sides:
        side.load("items", dataset, half)
    for _ in range(3):
        grown = [side.build("items", dataset) for side in sides]
        for times, index in zip(builds, grown, strict=True):
            times.append(index.build.seconds)
    for ids in np.array_split(np.arange(half, 2 * half), 20):
        for number, index in enumerate(grown):
            spent[number] += len(ids) / writes.insert(index.db, index, dataset.base[ids], ids)[1]
    size = indexes[0].bytes / indexes[1].bytes
    build, insert = median(builds[1]) / median(builds[0]), spent[1] / spent[0]
    report, name = sides[0].report, dataset.name
    report.target(f"{name}: size over the earlier one", size, at_most=1.2)
    report.target(f"{name}: build speed over the earlier one", build, at_least=0.75)
    report.target(f"{name}: insert speed over the earlier one", insert, at_least=0.75)
    return [name, size, build, insert]


def _from_disk(sides: Sequence[Context], indexes: Sequence[Index]) -> list[Cell]:
    with ExitStack() as stack:
        for side in sides:
            side.db.execute("DROP TABLE items")
            stack.enter_context(side.cluster.restarted(_FROM_DISK))
        # The kernel would otherwise write its cached pages out during the first reads.
        os.sync()
        trials = [index.require_use(index.trial(index.top(), INDEX_SCAN)) for index in indexes]
        reads = []
        for trial in trials:
            trial.run_for(0.2)
            counts = []
            for seconds in 0, sides[0].seconds(1):
                queries = len(trial.run_for(seconds))
                trial.db.execute("SELECT pg_stat_force_next_flush()")
                counts += [float(count) for (count,) in trial.db.execute(_READS)]
            reads.append((counts[1] - counts[0]) / queries)
        for _ in range(4):
            for trial in trials:
                trial.times += trial.run_for(sides[0].seconds(0.5))
    name, lead = indexes[0].dataset.name, trials[1].seconds / trials[0].seconds
    sides[0].report.target(f"{name}: speed-up from disk", lead, at_least=2.5)
    sides[0].report.target(f"{name}: reads over the earlier ones", reads[0] / reads[1], at_most=0.5)
    return [name, 1e3 * trials[0].seconds, lead, *reads]
