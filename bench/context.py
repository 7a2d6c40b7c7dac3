"""What a suite is given: the server, the data sets, the contenders, a clock and the report."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench import data, indexes, tables, timing
from bench.cluster import LSH_DATABASE, Cluster
from bench.common import say
from bench.data import Dataset
from bench.indexes import HNSW, IVFFLAT, Index
from bench.report import Report
from harness import Connection, Server

#: The commit of release 0.1.0.
FIRST_RELEASE = "6400ac2"


@dataclass(frozen=True)
class Options:
    """The variables of `make bench`, which bench/README.md describes."""

    sets: Sequence[str] = ()
    file: Path | None = None
    metric: str | None = None
    rows: int | None = None
    quick: bool = False
    rebuild: bool = False
    time: float = 1
    lsh_options: str = ""
    base: str = FIRST_RELEASE


class Context:
    """One for the whole run, so that suites share the tables and indexes that they ask for."""

    report: Report

    def __init__(self, cluster: Cluster, options: Options) -> None:
        self.cluster = cluster
        self.options = options
        self._datasets: dict[Dataset, Dataset] = {}
        self._lsh: dict[tuple[str, str], tuple[str, Index]] = {}
        self._pgvector: dict[tuple[str, str, str], Index] = {}

    def begin(self, report: Report) -> None:
        """Gives the next suite new connections and an empty scratch schema."""
        self.report = report
        self.cluster.disconnect()
        self.server.wait_until_ready()
        self.db.execute("DROP SCHEMA IF EXISTS scratch CASCADE; CREATE SCHEMA scratch")

    @property
    def server(self) -> Server:
        return self.cluster.server

    @property
    def db(self) -> Connection:
        """An autocommit connection with pg_lsh. What a suite creates there goes when it ends."""
        return self.cluster.connection(LSH_DATABASE)

    def dataset(self, name: str) -> Dataset:
        """One of `bench.data.SETS`, cut to ROWS."""
        return self._cut(data.load(name))

    def rows_of(self, dataset: Dataset) -> Dataset:
        """The set whose indexes serve this one: `questions` has the rows of `minilm`."""
        shared = dataset.name.startswith("questions")
        whole = (cut for cut in self._datasets.values() if cut.name == dataset.name)
        return self.dataset("minilm") if shared else next(whole)

    def sets(self, *usual: str) -> list[Dataset]:
        """The sets that SETS and FILE chose, or else the `usual` ones."""
        file, metric = self.options.file, self.options.metric
        own = [self._cut(data.load_file(file, metric))] if file else []
        return [self.dataset(name) for name in self.options.sets or (() if own else usual)] + own

    def wants(self, name: str) -> bool:
        """Whether to run a part that is tied to one set: it was chosen, or nothing was."""
        return name in self.options.sets or not (self.options.sets or self.options.file)

    def table(self, dataset: Dataset) -> str:
        """The name of a warm table (id, shop, v) of the set. It is shared: only read it."""
        name = f"sets.t_{indexes.identifier(dataset)}"
        if self.value("SELECT to_regclass(%s)", [name]) is None:
            say(f"Loading {dataset}")
            tables.load(self.db, name, dataset.base, tables.lsh_type(dataset))
        tables.prewarm(self.db, name)
        return name

    def load(self, name: str, dataset: Dataset, rows: int | None = None) -> str:
        """Makes a table like `table`'s, of the set's first rows, that the suite may change."""
        self.db.execute(f"DROP TABLE IF EXISTS {name}")
        tables.load(self.db, name, dataset.base[:rows], tables.lsh_type(dataset))
        return name

    def lsh(self, dataset: Dataset, options: str | None = None) -> Index:
        """The lsh index on `table(dataset)`, built once a run. Other WITH `options` replace it."""
        options = self.options.lsh_options if options is None else options
        key = (dataset.fingerprint, dataset.metric)
        if key not in self._lsh or self._lsh[key][0] != options:
            self._lsh.pop(key, None)
            self._lsh[key] = options, self.build(self.table(dataset), dataset, options)
        return self._lsh[key][1]

    def build(self, table: str, dataset: Dataset, options: str | None = None) -> Index:
        """Builds, or builds again, the lsh index of a table that `load` made."""
        options = self.options.lsh_options if options is None else options
        index = indexes.build_lsh(self.cluster, table, dataset, options)
        say(f"Built lsh on {table} ({dataset.metric}) in {index.build.seconds:.2f} s")
        return index

    def hnsw(self, dataset: Dataset) -> Index | None:
        """pgvector's cached index, or None in a run without it. Only read its table."""
        return self._pgvector_index(HNSW, dataset)

    def pgvector(self, dataset: Dataset, ivfflat: bool = False) -> list[Index]:
        """Those of pgvector's indexes that this run has."""
        methods = (HNSW, IVFFLAT) if ivfflat else (HNSW,)
        return [index for method in methods if (index := self._pgvector_index(method, dataset))]

    def contenders(self, dataset: Dataset, ivfflat: bool = False) -> list[Index]:
        """pg_lsh's index, and then pgvector's."""
        return [self.lsh(dataset), *self.pgvector(dataset, ivfflat)]

    def seconds(self, usual: float) -> float:
        """The length of a measurement, scaled by TIME."""
        return usual * self.options.time

    def race(self, trials: Sequence[timing.Trial], seconds: float = 1) -> None:
        """Times short queries in turns, for about `seconds` each. See `Trial.seconds`."""
        timing.race(trials, self.seconds(seconds))

    def value(self, query: str, parameters: Sequence[Any] | None = None) -> Any:
        """The one value that a query on `db` gives."""
        [(value,)] = self.db.execute(query, parameters)
        return value

    def timed(
        self, query: str, parameters: Sequence[Any] | None = None, repeats: int = 1
    ) -> tuple[float, list[tuple[Any, ...]]]:
        """The least seconds that a long statement on `db` takes, and its rows."""
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            cursor = self.db.execute(query, parameters)
            times.append(time.perf_counter() - start)
        return min(times), cursor.fetchall() if cursor.description else []

    def _cut(self, dataset: Dataset) -> Dataset:
        if dataset not in self._datasets:
            self._datasets[dataset] = dataset.head(self.options.rows or dataset.rows)
        return self._datasets[dataset]

    def _pgvector_index(self, method: str, dataset: Dataset) -> Index | None:
        if self.options.quick:
            return None
        if not self.server.has_extension("vector"):
            self.report.note("This PostgreSQL has no pgvector to compare with.")
            return None
        if not indexes.pgvector_can_index(method, dataset):
            self.report.note(f"{method} cannot index {dataset}.")
            return None
        key = (method, dataset.fingerprint, dataset.metric)
        if key not in self._pgvector:
            rebuild = self.options.rebuild
            self._pgvector[key] = indexes.open_pgvector(self.cluster, method, dataset, rebuild)
        return self._pgvector[key]
