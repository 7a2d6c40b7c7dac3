"""From raw text to clusters of near-duplicates, on one core, beside datasketch and rensa."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

from bench.context import Context
from bench.data import text
from bench.report import Cell

DOCUMENTS = 200_000
RADIUS = 0.2
HASHES = 128
#: With 8 hashes in a band, the peers meet a pair at similarity 0.8 with a chance of 0.95.
BANDS = 16

Pairs = Iterable[tuple[int, int]]


def load(context: Context, count: int) -> None:
    """Makes the table `docs (id, body)`."""
    context.db.execute("CREATE UNLOGGED TABLE docs (id int, body text)")
    with context.db.cursor().copy("COPY docs FROM STDIN") as copy:
        for row in enumerate(text.corpus(count)):
            copy.write_row(row)
    context.db.execute("VACUUM ANALYZE docs")


def _rensa(bodies: Sequence[str]) -> Iterator[tuple[int, int]]:
    os.environ["RAYON_NUM_THREADS"] = "1"
    from rensa import RMinHash, RMinHashLSH  # type: ignore[import-untyped]

    signatures = RMinHash.from_token_sets(map(text.shingles, bodies), HASHES, 1)
    index = RMinHashLSH(1 - RADIUS, HASHES, BANDS)
    index.insert_many(signatures)
    return ((a, b) for a, found in enumerate(index.query_all(signatures)) for b in found if a < b)


def _datasketch(bodies: Sequence[str]) -> Iterator[tuple[int, int]]:
    from datasketch import MinHash, MinHashLSH  # type: ignore[import-untyped]

    index = MinHashLSH(num_perm=HASHES, params=(BANDS, HASHES // BANDS))
    sets = (list(map(str.encode, text.shingles(body))) for body in bodies)
    for b, signature in enumerate(MinHash.generator(sets, num_perm=HASHES)):
        yield from ((a, b) for a in index.query(signature))
        index.insert(b, signature, check_duplication=False)


def _clusters(count: int, pairs: Pairs) -> list[int]:
    parents = list(range(count))

    def root(row: int) -> int:
        while parents[row] != row:
            row = parents[row]
        return row

    for pair in pairs:
        low, high = sorted(map(root, pair))
        parents[high] = low
    return [root(row) for row in range(count)]


def _ours(context: Context, count: int) -> tuple[float, list[int]]:
    rows = f"SELECT id, lsh_shingles(body) FROM docs WHERE id < {count}"
    seconds, found = context.timed(
        f"SELECT * FROM lsh_clusters('{rows}', {RADIUS}, 'jaccard')", None, 2
    )
    return seconds, [cluster for _, cluster in sorted(found)]


def run(context: Context) -> None:
    count = min(DOCUMENTS, context.options.rows or DOCUMENTS)
    load(context, count)
    context.db.execute("CREATE INDEX ON docs (id); SET jit = off")
    bodies = [body for (body,) in context.db.execute("SELECT body FROM docs ORDER BY id")]
    tenth, results = _ours(context, count // 10)[0], {"pg_lsh": _ours(context, count)}
    peers: dict[str, Callable[[Sequence[str]], Pairs]] = {"rensa": _rensa}
    if not context.options.quick:
        peers["datasketch"] = _datasketch
    for name, find in peers.items():
        start = time.perf_counter()
        clusters = _clusters(count, find(bodies))
        results[name] = time.perf_counter() - start, clusters

    copies = range(text.COPY_EVERY - 1, count, text.COPY_EVERY)
    is_near = {copy: text.distance(bodies[copy - 1], bodies[copy]) <= RADIUS for copy in copies}
    ours, rows = results["pg_lsh"][0], list[list[Cell]]()
    for name, (seconds, clusters) in results.items():
        joined = [is_near[copy] for copy in copies if clusters[copy] == clusters[copy - 1]]
        recall = sum(joined) / sum(is_near.values())
        rows.append([name, seconds, seconds / ours, recall, joined.count(False)])
        if name in peers:
            goal = 10 if name == "datasketch" else 1
            context.report.target(f"clusters: lead over {name}", seconds / ours, at_least=goal)
    header = ["Tool", "Seconds", "Over pg_lsh", "Recall", "Copies joined below the similarity"]
    context.report.table(f"Clusters of {count:,} documents at similarity 0.8", header, rows)
    context.report.target("clusters: time for ten times the documents", ours / tenth, at_most=14)
