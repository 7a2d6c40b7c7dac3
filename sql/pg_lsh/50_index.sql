-- The access method and its operator classes. A distance operator's strategy is the number of its
-- metric, and that of its threshold operator is 10 more.

CREATE FUNCTION lsh_handler(internal) RETURNS index_am_handler
    AS 'MODULE_PATHNAME', 'lsh_handler_wrapper' LANGUAGE c;

CREATE ACCESS METHOD lsh TYPE INDEX HANDLER lsh_handler;
COMMENT ON ACCESS METHOD lsh IS 'hash tables with a Hamming sketch filter';

CREATE OPERATOR CLASS lshvec_l2_ops DEFAULT FOR TYPE lshvec USING lsh AS
    OPERATOR 1 <-> (lshvec, lshvec) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 11 <<->> (lshvec, lshball);

CREATE OPERATOR CLASS lshvec_cosine_ops FOR TYPE lshvec USING lsh AS
    OPERATOR 2 <=> (lshvec, lshvec) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 12 <<=>> (lshvec, lshball);

CREATE OPERATOR CLASS lshvec_ip_ops FOR TYPE lshvec USING lsh AS
    OPERATOR 3 <#> (lshvec, lshvec) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 13 <<#>> (lshvec, lshball);

CREATE OPERATOR CLASS lshvec_l1_ops FOR TYPE lshvec USING lsh AS
    OPERATOR 4 <+> (lshvec, lshvec) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 14 <<+>> (lshvec, lshball);

CREATE OPERATOR CLASS lshvec_linf_ops FOR TYPE lshvec USING lsh AS
    OPERATOR 5 <|> (lshvec, lshvec) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 15 <<|>> (lshvec, lshball);

CREATE OPERATOR CLASS bitstring_hamming_ops DEFAULT FOR TYPE bitstring USING lsh AS
    OPERATOR 6 <~> (bitstring, bitstring) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 16 <<~>> (bitstring, lshball);

CREATE OPERATOR CLASS bitstring_jaccard_ops FOR TYPE bitstring USING lsh AS
    OPERATOR 7 <%> (bitstring, bitstring) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 17 <<%>> (bitstring, lshball);

CREATE OPERATOR CLASS int8_hamming_ops FOR TYPE bigint USING lsh AS
    OPERATOR 6 <~> (bigint, bigint) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 16 <<~>> (bigint, lshball);

CREATE OPERATOR CLASS bytea_hamming_ops DEFAULT FOR TYPE bytea USING lsh AS
    OPERATOR 6 <~> (bytea, bytea) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 16 <<~>> (bytea, lshball);
