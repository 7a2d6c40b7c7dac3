"""What lsh_stats indexes do for the planner on real text, and what they cost."""

import re
import statistics
import time
from typing import Any

from bench.context import Context
from bench.data.real import glosses
from bench.report import Cell
from bench.suites.sketches import least_seconds
from harness import REPOSITORY, pages

WORDS = ["w1", "w2", "w3", "w4", "w5"]
PHRASE = ", ".join(WORDS)
PARTITIONS = 16
PLANS = 200
INSERTED = 200_000

# The example of docs/join-statistics.md, and two joins of definitions that share a phrase.
QUERIES = {
    "audited refunds": """
        SELECT count(*) FROM audits JOIN sales USING (store, till, cashier)
        JOIN payments ON sale = id WHERE refunded""",
    "phrases of a few drafts": f"""
        SELECT count(*) FROM drafts JOIN phrases p USING ({PHRASE})
        JOIN definitions d ON d.id = p.definition""",
    "phrases shared with a topic": f"""
        SELECT count(*) FROM phrases a JOIN phrases b USING ({PHRASE})
        JOIN definitions d ON d.id = b.definition WHERE d.body LIKE '%music%'""",
}


def load(context: Context) -> None:
    db, texts = context.db, glosses()[: context.options.rows]
    db.execute("CREATE TABLE definitions (id int PRIMARY KEY, body text)")
    db.execute(f"CREATE TABLE phrases (definition int, {' text, '.join(WORDS)} text)")
    with db.cursor().copy("COPY definitions FROM STDIN") as copy:
        for row in enumerate(texts):
            copy.write_row(row)
    with db.cursor().copy("COPY phrases FROM STDIN") as copy:
        for number, text in enumerate(texts):
            words = re.findall("[a-z]+", text.lower())
            for start in range(len(words) - len(WORDS) + 1):
                copy.write("\t".join([str(number), *words[start : start + len(WORDS)]]) + "\n")
    db.execute("""
        CREATE TABLE odd AS SELECT * FROM phrases WHERE definition % 2 = 1;
        CREATE TABLE even AS SELECT * FROM phrases WHERE definition % 2 = 0;
        CREATE TABLE drafts AS SELECT * FROM phrases WHERE definition % 400 = 0""")
    db.execute("VACUUM ANALYZE definitions, phrases, odd, even, drafts")


def use_sketches(context: Context, on: bool) -> None:
    context.db.execute(f"SET lsh.join_statistics = {on}")


def explain(context: Context, query: str, on: bool) -> Any:
    use_sketches(context, on)
    return context.value(f"EXPLAIN (SUMMARY, FORMAT json) {query}")[0]


def joins_in(node: Any) -> list[str]:
    """The plan's joins, in the order in which they finish."""
    below = [name for child in node.get("Plans", []) for name in joins_in(child)]
    return below + [node["Node Type"].split()[0].lower()] * ("Join Type" in node)


def estimates(context: Context) -> None:
    results: list[list[Cell]] = []
    for count in 1, 2, 3:
        columns = ", ".join(WORDS[:count])
        for table in "phrases", "odd", "even":
            context.db.execute(f"CREATE INDEX ON {table} USING lsh_stats ({columns})")
        for name, left, right, goal in [
            ("self-join", "phrases", "phrases", 10),
            ("two tables", "odd", "even", 20),
        ]:
            groups = f"(SELECT {columns}, count(*) n FROM {{}} GROUP BY {columns})"
            truth = context.value(
                f"""SELECT sum(a.n * b.n)::float8
                    FROM {groups.format(left)} a JOIN {groups.format(right)} b USING ({columns})"""
            )
            query = f"SELECT FROM {left} a JOIN {right} b USING ({columns})"
            own, ours = (explain(context, query, on)["Plan"]["Plan Rows"] for on in (False, True))
            results.append([name, count, truth, own / truth, ours / truth])
            error = 100 * abs(ours / truth - 1)
            context.report.target(f"{name}, {count} columns: error, %", error, at_most=goal)
    header = ["Join", "Columns", "Rows", "PostgreSQL's estimate / rows", "With sketches"]
    context.report.table("Estimates", header, results)


def plans(context: Context) -> None:
    context.db.execute(pages.blocks(REPOSITORY / "docs/join-statistics.md")[0].code)
    for table in "phrases", "drafts":
        context.db.execute(f"CREATE INDEX ON {table} USING lsh_stats ({PHRASE})")
    results: list[list[Cell]] = []
    speed_ups = {}
    for name, query in QUERIES.items():
        row: list[Cell] = [name]
        runs = []
        for on in False, True:
            row.append(", ".join(joins_in(explain(context, query, on)["Plan"])))
            runs.append(context.timed(query, repeats=2))
            row.append(1000 * runs[-1][0])
        assert runs[0][1] == runs[1][1], "the result changed"
        speed_ups[name] = runs[0][0] / runs[1][0]
        results.append([*row, speed_ups[name]])
    header = ["Query", "Joins", "ms", "With sketches", "ms", "Speed-up"]
    context.report.table("Joins of three tables", header, results)
    context.report.target("audited refunds: speed-up", speed_ups["audited refunds"], at_least=10)


def planning(context: Context) -> None:
    context.db.execute("CREATE TABLE parts (LIKE phrases) PARTITION BY HASH (definition)")
    for part in range(PARTITIONS):
        bound = f"WITH (MODULUS {PARTITIONS}, REMAINDER {part})"
        context.db.execute(f"CREATE TABLE part{part} PARTITION OF parts FOR VALUES {bound}")
    context.db.execute("""INSERT INTO parts TABLE odd; ANALYZE parts;
                          CREATE INDEX ON parts USING lsh_stats (w1, w2)""")
    results: list[list[Cell]] = []
    for name, query in {
        "self-join": "SELECT FROM phrases a JOIN phrases b USING (w1, w2)",
        "two tables": "SELECT FROM odd JOIN even USING (w1, w2, w3)",
        "three tables": QUERIES["audited refunds"],
        f"{PARTITIONS} partitions": "SELECT FROM parts a JOIN parts b USING (w1, w2)",
        "other columns": "SELECT FROM odd JOIN even USING (w4)",
    }.items():
        context.cluster.disconnect()
        explain(context, query, False)
        first = explain(context, query, True)["Planning Time"]
        rounds = [
            [explain(context, query, on)["Planning Time"] for on in (False, True)]
            for _ in range(PLANS)
        ]
        own, ours = map(statistics.median, zip(*rounds, strict=True))
        results.append([name, own, ours, first])
        context.report.target(f"{name}: more planning, ms", ours - own, at_most=0.2)
    header = ["Join", "Planning, ms", "With sketches", "First in a connection"]
    context.report.table("Planning", header, results)


def refreshes(context: Context) -> None:
    context.db.execute("""
        CREATE TABLE numbered AS SELECT definition, hashtext(w1) word FROM phrases;
        CREATE INDEX timed ON numbered (word)""")
    context.db.execute("VACUUM numbered")
    results: list[list[Cell]] = []
    for name, table, columns in [
        ("one integer", "numbered", ["word"]),
        ("two integers", "numbered", ["definition", "word"]),
        ("one word", "phrases", WORDS[:1]),
        ("two words", "phrases", WORDS[:2]),
        ("three words", "phrases", WORDS[:3]),
        ("two words, not in name order", "phrases", ["w2", "w1"]),
    ]:
        context.db.execute("DROP INDEX timed")
        context.db.execute(f"CREATE INDEX timed ON {table} USING lsh_stats ({', '.join(columns)})")
        counts = ", ".join(f"count({column})" for column in columns)
        queries = [f"SELECT {what} FROM {table}" for what in ("count(*)", counts)]
        rows, values, refresh = least_seconds(context, [*queries, "REINDEX INDEX timed"])
        results.append([name, 1000 * refresh, refresh / rows, refresh / values])
        context.report.target(f"{name}: refresh over count(*)", refresh / rows, at_most=2)
    header = ["Columns", "Refresh, ms", "Over count(*)", "Over a count of each column"]
    total = context.value("SELECT count(*) FROM phrases")
    context.report.table(f"Refreshing a sketch of {total:,} rows", header, results)


def inserts(context: Context) -> None:
    db, rows = context.db, min(INSERTED, context.options.rows or INSERTED)
    db.execute("""CREATE TABLE plain (LIKE phrases); CREATE TABLE sketched (LIKE phrases);
                  CREATE INDEX ON sketched USING lsh_stats (w1, w2)""")
    bulk = [f"INSERT INTO {table} TABLE phrases LIMIT {rows}" for table in ("plain", "sketched")]
    in_bulk = [1e6 * seconds / rows for seconds in least_seconds(context, bulk)]
    times: dict[str, list[float]] = {"plain": [], "sketched": []}
    for _ in range(rows // 100):
        for table, seconds in times.items():
            start = time.perf_counter()
            db.execute(f"INSERT INTO {table} VALUES (1, 'a', 'b')")
            seconds.append(time.perf_counter() - start)
    singly = [1e6 * statistics.median(seconds) for seconds in times.values()]
    results: list[list[Cell]] = [["one statement", *in_bulk], ["a statement each", *singly]]
    context.report.table("Inserts", ["Rows in", "µs a row", "With the index"], results)


def run(context: Context) -> None:
    load(context)
    for part in estimates, plans, planning, refreshes, inserts:
        part(context)
