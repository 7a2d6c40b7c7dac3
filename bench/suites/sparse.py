"""Top-10 by cosine distance on TF-IDF vectors of real text, beside pgvector's HNSW."""

import time
from collections.abc import Sequence

import numpy as np

from bench import tables
from bench.context import Context
from bench.data import real, text
from bench.indexes import HNSW, INDEX_SCAN, KNOBS, SEQUENTIAL_SCAN
from bench.report import Cell
from bench.timing import Trial
from harness import Connection

QUERIES = 100
RECALL = 0.95
PASSAGE_WORDS = 200
PASSAGES = 27_000
TOP = "SELECT id FROM {} ORDER BY v <=> $1 LIMIT 10"


def run(context: Context) -> None:
    if not context.server.has_extension("vector"):
        context.report.note("This PostgreSQL has no pgvector, and so no sparsevec.")
        return
    db = context.cluster.recreate("sparse", "pg_lsh_pgvector CASCADE")
    rows: list[list[Cell]] = []
    if context.wants("definitions"):
        definitions = [text.WORD.findall(gloss.lower()) for gloss in real.glosses()]
        rows += _compare(context, db, "definitions", definitions)
    if context.wants("passages"):
        words, starts = text.dictionary_words(), range(0, PASSAGES * PASSAGE_WORDS, PASSAGE_WORDS)
        order = real.sample(np.array(starts), PASSAGES)
        rows += _compare(context, db, "passages", [words[at : at + PASSAGE_WORDS] for at in order])
    context.cluster.drop("sparse")
    header = ["Set", "Index", "Recall", "ms", "Build, s", "MB"]
    context.report.table("Top-10 of TF-IDF vectors", header, rows)


def _compare(
    context: Context, db: Connection, name: str, documents: Sequence[Sequence[str]]
) -> list[list[Cell]]:
    documents = documents[: QUERIES + (context.options.rows or len(documents))]
    vectors, dimensions = text.tfidf(documents)
    db.execute(f"RESET ALL; CREATE UNLOGGED TABLE items (id int, v sparsevec({dimensions}))")
    with db.cursor().copy("COPY items FROM STDIN") as copy:
        for row in enumerate(vectors[QUERIES:]):
            copy.write_row(row)
    db.execute("CREATE UNLOGGED TABLE peer AS TABLE items; CREATE INDEX ON items (id)")
    built: dict[str, list[Cell]] = {}
    for table, method in [("items", "lsh"), ("peer", "hnsw")]:
        start = time.perf_counter()
        db.execute(f"CREATE INDEX {method} ON {table} USING {method} (v sparsevec_cosine_ops)")
        [(size,)] = db.execute("SELECT pg_relation_size(%s)", [method])
        built[method] = [time.perf_counter() - start, size / 2**20]
        db.execute(f"VACUUM ANALYZE {table}")
        tables.prewarm(db, table, method)
    queries = vectors[:QUERIES]
    values = [
        row[0] for query in queries for row in db.execute("SELECT sparsevec_send(%s)", [query])
    ]

    def distances(trial: Trial) -> list[list[float]]:
        measure = "SELECT v <=> %s::sparsevec FROM items WHERE id = ANY (%s::int[])"
        answers = zip(queries, trial.answers(), strict=True)
        db.execute("RESET ALL")
        return [[distance for (distance,) in db.execute(measure, answer)] for answer in answers]

    scan = Trial(db, TOP.format("items"), values, SEQUENTIAL_SCAN)
    furthest = [max(found) for found in distances(scan)]

    def recall(trial: Trial) -> float:
        pairs = zip(distances(trial), furthest, strict=True)
        return sum(each <= most for found, most in pairs for each in found) / (10 * QUERIES)

    ours = Trial(db, TOP.format("items"), values)
    knob, settings = KNOBS[HNSW]
    # The peer's fastest setting that meets the recall, or else its most thorough one.
    for setting in settings:
        theirs = Trial(db, TOP.format("peer"), values, {**INDEX_SCAN, knob: setting})
        if (their_recall := recall(theirs)) >= RECALL:
            break
    our_recall = recall(ours)
    context.race([ours, theirs, scan], 1)
    db.execute("DROP TABLE items, peer")
    label = f"{name}, {len(vectors) - QUERIES:,}"
    context.report.target(f"{label}: recall", our_recall, at_least=RECALL)
    context.report.target(f"{label}: lead over HNSW", theirs.seconds / ours.seconds, at_least=2)
    return [
        [label, "pg_lsh", our_recall, ours.seconds * 1e3, *built["lsh"]],
        [label, f"HNSW, ef_search {setting}", their_recall, theirs.seconds * 1e3, *built["hnsw"]],
        [label, "none", 1.0, scan.seconds * 1e3, None, None],
    ]
