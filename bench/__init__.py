"""Benchmarks of pg_lsh beside pgvector, and the demo. See bench/README.md."""
