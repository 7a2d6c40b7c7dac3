\echo Use "ALTER EXTENSION pg_lsh_pgvector UPDATE" to load this file. \quit
