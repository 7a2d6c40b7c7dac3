-- int8_ops becomes the default for bigint, and no command takes that away from a class. Indexes
-- that have int8_hamming_ops keep it.
UPDATE pg_catalog.pg_opclass SET opcdefault = false
WHERE opcname OPERATOR(pg_catalog.=) 'int8_hamming_ops'
    AND opcmethod OPERATOR(pg_catalog.=) (SELECT oid FROM pg_catalog.pg_am WHERE amname OPERATOR(pg_catalog.=) 'lsh');
