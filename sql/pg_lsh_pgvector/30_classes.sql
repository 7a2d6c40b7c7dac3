-- Operator classes under pgvector's names and operators. A strategy is the number of the metric,
-- plus 10 for a threshold.

CREATE OPERATOR CLASS vector_l2_ops DEFAULT FOR TYPE vector USING lsh AS
    OPERATOR 1 <-> (vector, vector) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 11 <<->> (vector, lshball);

CREATE OPERATOR CLASS vector_cosine_ops FOR TYPE vector USING lsh AS
    OPERATOR 2 <=> (vector, vector) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 12 <<=>> (vector, lshball);

CREATE OPERATOR CLASS vector_ip_ops FOR TYPE vector USING lsh AS
    OPERATOR 3 <#> (vector, vector) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 13 <<#>> (vector, lshball);

CREATE OPERATOR CLASS vector_l1_ops FOR TYPE vector USING lsh AS
    OPERATOR 4 <+> (vector, vector) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 14 <<+>> (vector, lshball);

CREATE OPERATOR CLASS halfvec_l2_ops DEFAULT FOR TYPE halfvec USING lsh AS
    OPERATOR 1 <-> (halfvec, halfvec) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 11 <<->> (halfvec, lshball);

CREATE OPERATOR CLASS halfvec_cosine_ops FOR TYPE halfvec USING lsh AS
    OPERATOR 2 <=> (halfvec, halfvec) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 12 <<=>> (halfvec, lshball);

CREATE OPERATOR CLASS halfvec_ip_ops FOR TYPE halfvec USING lsh AS
    OPERATOR 3 <#> (halfvec, halfvec) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 13 <<#>> (halfvec, lshball);

CREATE OPERATOR CLASS halfvec_l1_ops FOR TYPE halfvec USING lsh AS
    OPERATOR 4 <+> (halfvec, halfvec) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 14 <<+>> (halfvec, lshball);

CREATE OPERATOR CLASS bit_hamming_ops DEFAULT FOR TYPE bit USING lsh AS
    OPERATOR 6 <~> (bit, bit) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 16 <<~>> (bit, lshball);

CREATE OPERATOR CLASS bit_jaccard_ops FOR TYPE bit USING lsh AS
    OPERATOR 7 <%> (bit, bit) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 17 <<%>> (bit, lshball);
