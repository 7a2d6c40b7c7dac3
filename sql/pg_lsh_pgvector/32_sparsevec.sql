-- Operator classes for sparsevec, under pgvector's names.

CREATE OPERATOR CLASS sparsevec_l2_ops DEFAULT FOR TYPE sparsevec USING lsh AS
    OPERATOR 1 <-> (sparsevec, sparsevec) FOR ORDER BY pg_catalog.float_ops;
COMMENT ON OPERATOR CLASS sparsevec_l2_ops USING lsh IS 'L2 distance between sparse vectors';

CREATE OPERATOR CLASS sparsevec_cosine_ops FOR TYPE sparsevec USING lsh AS
    OPERATOR 2 <=> (sparsevec, sparsevec) FOR ORDER BY pg_catalog.float_ops;
COMMENT ON OPERATOR CLASS sparsevec_cosine_ops USING lsh IS 'cosine distance between sparse vectors';

CREATE OPERATOR CLASS sparsevec_ip_ops FOR TYPE sparsevec USING lsh AS
    OPERATOR 3 <#> (sparsevec, sparsevec) FOR ORDER BY pg_catalog.float_ops;
COMMENT ON OPERATOR CLASS sparsevec_ip_ops USING lsh IS 'inner product between sparse vectors';

CREATE OPERATOR CLASS sparsevec_l1_ops FOR TYPE sparsevec USING lsh AS
    OPERATOR 4 <+> (sparsevec, sparsevec) FOR ORDER BY pg_catalog.float_ops;
COMMENT ON OPERATOR CLASS sparsevec_l1_ops USING lsh IS 'L1 distance between sparse vectors';
