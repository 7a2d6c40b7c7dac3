\echo Use "ALTER EXTENSION pg_lsh UPDATE" to load this file. \quit
