// Stores and searches vectors with node-postgres.
// Run: npm install && PGDATABASE=mydb node search.js

import pg from "pg";

const vectors = Array.from({ length: 5000 }, (_, id) =>
  Array.from({ length: 32 }, (_, i) => Math.sin((id + 1) * (i + 1) ** 1.5)),
);

const client = new pg.Client();
await client.connect();
await client.query("CREATE EXTENSION IF NOT EXISTS pg_lsh");

// The text of a vector is JSON, both ways.
const type = await client.query("SELECT 'lshvec'::regtype::oid");
client.setTypeParser(type.rows[0].oid, JSON.parse);

await client.query("CREATE TABLE items (id int PRIMARY KEY, v lshvec(32))");
await client.query("INSERT INTO items SELECT * FROM unnest($1::int[], $2::lshvec[])", [
  vectors.map((_, id) => id),
  vectors.map((v) => JSON.stringify(v)),
]);
await client.query("CREATE INDEX ON items USING lsh (v lshvec_cosine_ops)");

await client.query("SET lsh.recall = 0.99");
const nearest = await client.query("SELECT id, v FROM items ORDER BY v <=> $1 LIMIT 5", [
  JSON.stringify(vectors[0]),
]);
for (const { id, v } of nearest.rows) {
  console.log(id, JSON.stringify(v));
}
await client.end();
