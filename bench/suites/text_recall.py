"""Near-duplicates among real documents of 20 to 20,000 words: what the joins and the index find."""

import numpy as np

from bench.context import Context
from bench.data import text
from bench.report import Cell

ORIGINALS = 1500
#: Edits a word that leave a copy close to each radius, on either side of it.
EDIT_RATES = {0.2: (0.03, 0.045), 0.5: (0.11, 0.15)}
ROWS = "SELECT id, shingles FROM docs"


def documents(count: int) -> list[str]:
    """Stretches of a dictionary, whose lengths spread evenly on a logarithmic scale, and after each
    an edited copy for each radius."""
    words, random, start, found = text.dictionary_words(), np.random.default_rng(1), 0, []
    for length in np.geomspace(20, 20_000, count).round().astype(int):
        original, start = words[start : start + length], start + length
        edits = [max(1, round(length * random.uniform(*rates))) for rates in EDIT_RATES.values()]
        found += [original, *(text.edited(original, each, random) for each in edits)]
    return [" ".join(document) for document in found]


def run(context: Context) -> None:
    db, group = context.db, 1 + len(EDIT_RATES)
    bodies = documents(min(ORIGINALS, (context.options.rows or ORIGINALS * group) // group))
    db.execute(
        """CREATE UNLOGGED TABLE docs (id int, body text,
               shingles bigint[] GENERATED ALWAYS AS (lsh_shingles(body)) STORED)"""
    )
    with db.cursor().copy("COPY docs (id, body) FROM STDIN") as copy:
        for row in enumerate(bodies):
            copy.write_row(row)
    db.execute("CREATE INDEX ON docs USING lsh (shingles int8_array_jaccard_ops); ANALYZE docs")
    db.execute("SET enable_seqscan = off; SET jit = off")
    known = {
        (a, b): text.distance(bodies[a], bodies[b])
        for a in range(0, len(bodies), group)
        for b in range(a + 1, a + group)
    }
    planted, rows = dict(known), list[list[Cell]]()
    for r in EDIT_RATES:
        by_index = f"""SELECT a.id, b.id FROM docs a JOIN docs b ON b.shingles <%> a.shingles <= {r}
                       WHERE a.id % {group} = 0 AND a.id < b.id"""
        originals, copies = (f"{ROWS} WHERE id % {group} {test} 0" for test in ("=", ">"))
        ways = {
            "lsh_pairs": f"SELECT a, b FROM lsh_pairs('{ROWS}', {r}, 'jaccard')",
            "lsh_join": f"SELECT a, b FROM lsh_join('{originals}', '{copies}', {r}, 'jaccard')",
            "index, radius_recall 0.99": by_index,
            "index, exact": by_index,
        }
        wanted = {pair for pair, distance in planted.items() if distance <= r}
        for way, query in ways.items():
            db.execute(f"SET lsh.radius_recall = {1 if way.endswith('exact') else 0.99}")
            seconds, pairs = context.timed(query)
            for a, b in set(pairs) - known.keys():
                known[a, b] = text.distance(bodies[a], bodies[b])
            recall, wrong = len(wanted & set(pairs)) / len(wanted), sum(known[p] > r for p in pairs)
            rows.append([f"{1 - r}", way, len(wanted), len(wanted - set(pairs)), wrong, seconds])
            context.report.target(f"similarity {1 - r}, {way}: recall", recall, at_least=0.99)
            context.report.target(f"similarity {1 - r}, {way}: wrong pairs", wrong, at_most=0)
    header = ["Similarity", "Way", "Planted pairs", "Missed", "Wrong", "Seconds"]
    context.report.table(f"Near-duplicates among {len(bodies):,} documents", header, rows)
