\echo Use "CREATE EXTENSION pg_lsh_pgvector CASCADE" to load this file. \quit

-- While this script runs, the search path holds the schemas of pg_lsh and pgvector, wherever they
-- are. No name here is resolved later.
