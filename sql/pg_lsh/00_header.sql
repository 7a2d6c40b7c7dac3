\echo Use "CREATE EXTENSION pg_lsh" to load this file. \quit
