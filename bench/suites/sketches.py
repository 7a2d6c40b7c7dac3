"""What a join size estimate costs beside counting, and each projection beside the Gaussian one."""

from bench.context import Context

ROWS = 10_000_000
VECTORS = 2000
ROUNDS = 5


def least_seconds(context: Context, queries: list[str]) -> list[float]:
    """Times the queries in turns, so that drift hits all alike."""
    rounds = [[context.timed(query)[0] for query in queries] for _ in range(ROUNDS)]
    return [min(times) for times in zip(*rounds, strict=True)]


def join_sizes(context: Context) -> None:
    rows = min(ROWS, context.options.rows or ROWS)
    results: list[list[str | float]] = []
    for name, expression, distinct in [
        ("bigint, all distinct", "n * 2654435761 % 4294967296", True),
        ("integer, 1,000 values", "(n % 1000)::int", False),
        ("text, 100,000 values", "'user' || n % 100000", False),
    ]:
        context.db.execute(
            f"""CREATE UNLOGGED TABLE t AS
                SELECT {expression} AS x FROM generate_series(1::bigint, {rows}) n"""
        )
        context.db.execute("VACUUM ANALYZE t")
        queries = ["SELECT count(x) FROM t", "SELECT lsh_self_join_size(x) FROM t"]
        count, sketch = least_seconds(context, queries)
        exact, [(size,)] = context.timed(
            "SELECT sum(n * n)::float8 FROM (SELECT count(*) n FROM t GROUP BY x) groups"
        )
        error = abs(context.value(queries[1]) / size - 1)
        results.append([name, count, sketch, exact, 100 * error])
        context.report.target(f"{name}: time over count(x)", sketch / count, at_most=1.6)
        if distinct:
            context.report.target(f"{name}: speed over GROUP BY", exact / sketch, at_least=5)
        context.db.execute("DROP TABLE t")
    header = ["Column", "count(x), s", "lsh_self_join_size, s", "GROUP BY, s", "Error, %"]
    context.report.table(f"Self-join size of {rows:,} rows", header, results)


def projections(context: Context) -> None:
    rows = min(VECTORS, context.options.rows or VECTORS)
    context.db.execute(
        f"""CREATE UNLOGGED TABLE vectors AS
            SELECT array(SELECT sin(n * i) FROM generate_series(1, 4096) i)::lshvec v
            FROM generate_series(1, {rows}) n"""
    )
    methods = ["gaussian", "fast", "sparse"]
    queries = [f"SELECT count(lsh_project(v, 256, '{method}')) FROM vectors" for method in methods]
    seconds = dict(zip(methods, least_seconds(context, queries), strict=True))
    context.report.table(
        "Projecting stored vectors from 4,096 to 256 dimensions",
        ["Method", "µs a vector, with its fetch"],
        [[method, 1e6 * time / rows] for method, time in seconds.items()],
    )
    speed_up = seconds["gaussian"] / seconds["fast"]
    context.report.target("fast projection: speed over gaussian", speed_up, at_least=5)


def run(context: Context) -> None:
    # A compiled query would charge its compiling to whichever side has the higher planner cost.
    context.db.execute("SET jit = off")
    join_sizes(context)
    projections(context)
