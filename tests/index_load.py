"""Clients that write, search and vacuum one table at once, and judge every answer that they get."""

import contextlib
import itertools
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psycopg
from columns_support import SEQUENTIAL, under
from index_support import COSINE, INT8, L2, SPACES, Table, assert_ordered, assert_same, one
from sets_support import Sets, SparseVectors

from harness import wait_until

POOL = 60_000
L1 = SPACES["l1"]
SETS = Sets("integer[]", "jaccard", "<%>", 24)
SPARSE = SparseVectors("sparsevec", "cosine", "<=>", 72)
QUERIES = {space: space.queries(50) for space in (L2, COSINE, INT8, L1, SPARSE)}
#: A vector's set has the cell that it lies in along each axis. Its sparse form keeps the large
#: coordinates, three times over: an index of so many has the same size of sketch whether it is
#: grown from empty or rebuilt, so the two can be compared.
SET_OF = (
    "SELECT array(SELECT 100 * i + floor(x)::int FROM unnest($1::real[]) WITH ORDINALITY u (x, i))"
)
SPARSE_OF = """SELECT array(SELECT x * (abs(x) > 0.1)::int
                            FROM unnest($1::real[]) x, generate_series(1, 3))::sparsevec"""
QUERIES[SETS] = (100 * np.arange(1, 25) + np.floor(QUERIES[L2]).astype(int)).tolist()
#: Half of the rows are one tenant's and a quarter another's. Ten small ones have the rest.
SHOP = "CASE WHEN id % 2 = 0 THEN 0 WHEN id % 4 = 1 THEN 1 ELSE id % 40 END"


class Shops(Table):
    """An index with a tenant column and a filter column."""

    CONDITIONS = ["true", "shop = 0", "shop = 1", "shop = 7", "shop IN (1, 3) AND id > 2e9::bigint"]

    def definition(self, options="", how=""):
        return f"CREATE INDEX {how} {self.index} ON live USING lsh (shop, v lshvec_l1_ops, id)"


def indexes(db):
    """Centroids and keys over vectors, keys over bits, tenants, sets and sparse vectors."""
    tables = [Table(db, L2, "live"), Table(db, COSINE, "live"), Table(db, INT8, "live", "h")]
    tables.append(Shops(db, L1, "live"))
    tables.append(Table(db, SETS, "live", "s"))
    if one(db, "SELECT to_regtype('sparsevec')"):
        tables.append(Table(db, SPARSE, "live", "w"))
    tables[1].index, tables[3].index = "live_keyed_idx", "live_shop_idx"
    return tables


def create(db):
    """Makes the empty table with its indexes, and a pool of values that comes topic by topic."""
    points = L2.points(POOL, by_topic=True)
    points[::40], points[1::10] = 0, points[1]
    Table.create(db, L2, points, "pool")
    db.execute(
        f"""ALTER TABLE pool ADD PRIMARY KEY (id);
           UPDATE pool SET v = NULL WHERE id % 40 = 2;
           ANALYZE pool;
           CREATE TABLE live (id bigint PRIMARY KEY, v lshvec, h bigint, tag int,
                              shop int GENERATED ALWAYS AS ({SHOP}) STORED)"""
    )
    derived = [("s", "integer[]", SET_OF)]
    if one(db, "SELECT count(*) FROM pg_available_extensions WHERE name = 'vector'"):
        db.execute("CREATE EXTENSION pg_lsh_pgvector CASCADE")
        derived.append(("w", "sparsevec", SPARSE_OF))
    for name, type, body in derived:
        db.execute(
            f"""CREATE FUNCTION {name}_of(lshvec) RETURNS {type} IMMUTABLE STRICT RETURN ({body});
                ALTER TABLE live ADD {name} {type} GENERATED ALWAYS AS ({name}_of(v)) STORED"""
        )
    options = {COSINE: "family = hyperplane, tables = 2", INT8: "tables = 2", SETS: "tables = 2"}
    for table in indexes(db):
        table.build(options.get(table.space, ""))


def queries_like_the_rows(db):
    """New points, from the topics that the load has left in the table and in their proportions."""
    ids = db.execute(
        """SELECT id FROM pool WHERE id % 10 > 2 AND v IN (SELECT v FROM live)
           ORDER BY hashint8(id) LIMIT 200"""
    )
    return L2.points(POOL, seed=99, by_topic=True)[[id for (id,) in ids]]


class Client:
    """Writes only rows of its own, so any wait for a lock that ends badly is the index's fault."""

    #: The steps, and how often each is taken.
    WRITES = {"insert": 10, "update": 2, "touch": 1, "delete": 2, "abort": 1, "vacuum": 1}
    READS = {"search": 4, "compare": 3, "threshold": 1, "browse": 0.5, "check": 0.3}

    def __init__(self, number, steps, most_rows):
        self.random, self.steps, self.most_rows = random.Random(number), steps, most_rows
        self.next_id = self.first_id = number * 10**9
        #: Rows whose insert is known to have committed, and that no DELETE has been sent for.
        self.committed = set()
        #: Rows whose DELETE is known to have committed.
        self.deleted = set()
        self.taken = 0

    def run(self, db, stop):
        self.db, self.tables = db, indexes(db)
        while not stop.is_set():
            [step] = self.random.choices(list(self.steps), list(self.steps.values()))
            getattr(self, step)()
            self.taken += 1

    def add_rows(self):
        count, first = self.random.choice([1, 20, 100, 250]), self.next_id
        self.next_id += count
        start = (8 * (first - self.first_id) + self.random.randrange(2000)) % (POOL - count)
        self.db.execute(
            """INSERT INTO live SELECT id + %s::bigint, v, lsh_simhash(v, 64)::bigint
               FROM pool WHERE id >= %s AND id < %s""",
            [first - start, start, start + count],
        )
        return range(first, first + count)

    def insert(self):
        self.committed.update(self.add_rows())
        if len(self.committed) > self.most_rows:
            # The oldest go, which empties whole buckets and makes VACUUM merge and move others.
            self.remove(sorted(self.committed)[: self.most_rows * 3 // 4])

    def abort(self):
        with self.db.transaction(force_rollback=True):
            self.add_rows()

    def some_ids(self):
        return self.random.sample(sorted(self.committed), min(60, len(self.committed)))

    def update(self):
        change = "v = (SELECT v FROM pool WHERE pool.id = (live.id * 7 + %s) %% %s), h = ~h"
        params = [self.random.randrange(POOL), POOL, self.some_ids()]
        self.db.execute(f"UPDATE live SET {change} WHERE id = ANY(%s::bigint[])", params)

    def touch(self):
        self.db.execute("UPDATE live SET tag = 1 WHERE id = ANY(%s::bigint[])", [self.some_ids()])

    def delete(self):
        self.remove(self.some_ids())

    def remove(self, ids):
        self.committed.difference_update(ids)
        self.db.execute("DELETE FROM live WHERE id = ANY(%s::bigint[])", [ids])
        self.deleted.update(ids)

    def vacuum(self):
        # To shorten the table, VACUUM would wait for seconds until no one uses it.
        self.db.execute("VACUUM (SKIP_LOCKED, INDEX_CLEANUP on, TRUNCATE off) live")

    def checkpoint(self):
        self.db.execute("CHECKPOINT")

    @contextlib.contextmanager
    def snapshot(self, recall=1):
        """A table and a query, under one snapshot."""
        table = self.random.choice(self.tables)
        with self.db.transaction():
            self.db.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            self.db.execute(f"SET LOCAL lsh.recall = {recall}")
            yield table, self.random.choice(QUERIES[table.space])

    def condition(self, table):
        return self.random.choice(table.CONDITIONS) if isinstance(table, Shops) else "true"

    def search(self):
        with self.snapshot(0.9) as (table, query):
            enough = one(self.db, "SELECT count(*) FROM (SELECT FROM live LIMIT 400) some_rows")
            limit = self.random.choice([10, 100])
            assert len(table.search(query, f"LIMIT {limit}")) == limit or enough < 400

    def compare(self):
        with self.snapshot() as (table, query):
            tail = self.random.choice(["LIMIT 10", "LIMIT 10", "LIMIT 500", ""])
            where = self.condition(table)
            assert_same(table.search(query, tail, where), table.truth(query, tail, where))

    def threshold(self):
        with self.snapshot() as (table, query):
            radius = {L2: 2.2, COSINE: 0.4, INT8: 16, SETS: 0.6, SPARSE: 0.7, L1: 8}[table.space]
            near = f"{table.distance(query)} <= {radius}"
            select = f"SELECT id FROM live WHERE {self.condition(table)} AND {near}"
            truth = sorted(under(self.db, SEQUENTIAL, select))
            self.db.execute("RESET enable_indexscan; RESET enable_bitmapscan")
            other = self.random.choice(["indexscan", "bitmapscan"])
            self.db.execute(f"SET LOCAL enable_seqscan = off; SET LOCAL enable_{other} = off")
            assert sorted(self.db.execute(select, prepare=False)) == truth

    def browse(self):
        with self.snapshot() as (table, query):
            self.db.execute(f"DECLARE near CURSOR FOR {table.select(query, '')}")
            rows = [row for _ in range(10) for row in self.db.execute("FETCH 70 FROM near")]
            assert_ordered(rows)
            assert_same(rows, table.truth(query, "LIMIT 700"))

    def check(self):
        self.random.choice(self.tables).check()


class Load:
    """Clients that remember what they have committed from one run to the next."""

    def __init__(self, count, steps, most_rows=2500, first=0):
        self.clients = [Client(number, steps, most_rows) for number in range(first, first + count)]

    @property
    def taken(self):
        return sum(client.taken for client in self.clients)

    @contextlib.contextmanager
    def running(self, server, dbname, tolerate=lambda error: False):
        """Runs the clients during the block, which may call `advance`. Raises their failures."""
        stop = threading.Event()

        def work(client, db):
            with contextlib.closing(db):
                while not stop.is_set() and not db.closed:
                    try:
                        client.run(db, stop)
                    except psycopg.Error as error:
                        if not tolerate(error):
                            raise

        connections = [server.connect(dbname) for _ in self.clients]
        with ThreadPoolExecutor(len(self.clients)) as threads:
            self._runs = list(
                map(threads.submit, itertools.repeat(work), self.clients, connections)
            )
            try:
                yield self
            finally:
                stop.set()
                self._finish(server)

    def _finish(self, server):
        try:
            wait_until(lambda: all(run.done() for run in self._runs), "the clients to end", 200)
        except TimeoutError:
            server.stop("immediate")  # Nothing else frees a client of a backend that hangs.
            raise
        for run in self._runs:
            run.result()

    def advance(self, steps):
        """Waits until the clients have taken so many more steps, or one of them has ended."""
        goal = self.taken + steps
        while self.taken < goal and not any(run.done() for run in self._runs):
            before = self.taken
            wait_until(
                lambda at=before: self.taken > at or any(run.done() for run in self._runs),
                "a client to take a step",
            )

    def assert_kept(self, db):
        """Every index passes its check, and has each committed row and no deleted one."""
        committed = set().union(*(client.committed for client in self.clients))
        deleted = set().union(*(client.deleted for client in self.clients))
        for table in indexes(db):
            table.check()
            queries = QUERIES[table.space]
            found = {id for id, _ in table.search(queries[0], "")}
            assert committed <= found and deleted.isdisjoint(found)
            assert len(found) == one(db, "SELECT count(*) FROM live")
            table.assert_exact(queries[:2])
        # Through each tenant's own route too, which a search of them all does not take.
        shops = indexes(db)[3]
        for where in shops.CONDITIONS[1:]:
            shops.assert_complete(QUERIES[L1][0], where)
