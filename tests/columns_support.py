"""What the tests of tenant and filter columns share."""

from planner_support import plan, plan_nodes

SEQUENTIAL = "SET LOCAL enable_indexscan = off; SET LOCAL enable_bitmapscan = off"
PLAIN = "SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off"
BITMAP = "SET LOCAL enable_seqscan = off; SET LOCAL enable_indexscan = off"


def under(db, settings, query, params=None):
    with db.transaction():
        db.execute(settings)
        return db.execute(query, params, prepare=False).fetchall()


def index_conditions(db, query, params=None):
    """The text of all the plan's index conditions."""
    nodes = plan_nodes(plan(db, query, params))
    return " ".join(node["Index Cond"] for node in nodes if "Index Cond" in node)


def has_filter(db, query):
    return any("Filter" in node for node in plan_nodes(plan(db, query)))


def zipf(column, tenants):
    """SQL for a tenant from 1 up, drawn from a row's number. Tenant t has about 1/t of the rows."""
    return f"floor(power({tenants + 1}, hashint4({column}) / 4294967296.0::float8 + 0.5))::int"
