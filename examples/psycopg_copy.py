"""Loads NumPy vectors with binary COPY and searches them, with psycopg 3.

Run: PGDATABASE=mydb python examples/psycopg_copy.py
"""

import numpy as np
import psycopg
from pgvector.psycopg.vector import register_vector_info
from psycopg.types import TypeInfo

vectors = np.random.default_rng(1).standard_normal((5_000, 32), dtype=np.float32)

with psycopg.connect(autocommit=True) as db:
    db.execute("CREATE EXTENSION IF NOT EXISTS pg_lsh")
    # lshvec has the wire format of pgvector's vector, so the same adapters serve.
    register_vector_info(db, TypeInfo.fetch(db, "lshvec"))

    db.execute("CREATE TABLE items (id bigint PRIMARY KEY, v lshvec(32))")
    with db.cursor().copy("COPY items FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["bigint", "lshvec"])
        for row in enumerate(vectors):
            copy.write_row(row)
    db.execute("CREATE INDEX ON items USING lsh (v lshvec_cosine_ops)")

    db.execute("SET lsh.recall = 0.99")
    nearest = "SELECT id, v FROM items ORDER BY v <=> %b LIMIT 5"
    for id, v in db.execute(nearest, [vectors[0]], binary=True):
        print(id, v.to_list())
