-- What psql's \df+, \do+ and \dT+ say of hashing, the distance classes and the functions on an index.

COMMENT ON FUNCTION lsh_hash(lshvec, text, integer, integer, float8, text, float8, bigint) IS
    'a key for each table; near values tend to share a key';
COMMENT ON FUNCTION lsh_hash(bitstring, text, integer, integer, float8, text, float8, bigint) IS
    'a key for each table; near values tend to share a key';
COMMENT ON FUNCTION lsh_hash(bigint, text, integer, integer, float8, text, float8, bigint) IS
    'a key for each table; near values tend to share a key';
COMMENT ON FUNCTION lsh_hash(bytea, text, integer, integer, float8, text, float8, bigint) IS
    'a key for each table; near values tend to share a key';
COMMENT ON FUNCTION lsh_simhash(lshvec, integer, bigint) IS
    'a bit string whose Hamming distances estimate the angles between vectors';
COMMENT ON FUNCTION lsh_params(text, float8, float8, float8, integer, float8, float8, text) IS
    'the hashes and tables that find a row within r among n, by the textbook analysis';
COMMENT ON FUNCTION lsh_handler(internal) IS 'handler of the lsh access method';
COMMENT ON OPERATOR CLASS lshvec_l2_ops USING lsh IS 'searches lshvec by Euclidean distance';
COMMENT ON OPERATOR CLASS lshvec_cosine_ops USING lsh IS 'searches lshvec by cosine distance';
COMMENT ON OPERATOR CLASS lshvec_ip_ops USING lsh IS 'searches lshvec by negated inner product';
COMMENT ON OPERATOR CLASS lshvec_l1_ops USING lsh IS 'searches lshvec by L1 (taxicab) distance';
COMMENT ON OPERATOR CLASS lshvec_linf_ops USING lsh IS 'searches lshvec by L-infinity (Chebyshev) distance';
COMMENT ON OPERATOR CLASS bitstring_hamming_ops USING lsh IS 'searches bitstring by Hamming distance';
COMMENT ON OPERATOR CLASS bitstring_jaccard_ops USING lsh IS 'searches bitstring by Jaccard distance';
COMMENT ON OPERATOR CLASS int8_hamming_ops USING lsh IS 'searches bigint by Hamming distance';
COMMENT ON OPERATOR CLASS bytea_hamming_ops USING lsh IS 'searches bytea by Hamming distance';
COMMENT ON FUNCTION lsh_index_info(regclass) IS
    'the family, the rows, the buckets and the size of an lsh index';
COMMENT ON FUNCTION lsh_index_check(regclass, boolean) IS 'raises an error if an lsh index is damaged';
COMMENT ON FUNCTION lsh_near(regclass, lshvec, float8, float8, float8) IS
    'a row within c * r of q; found with chance 1 - delta if any lies within r';
COMMENT ON FUNCTION lsh_near(regclass, bitstring, float8, float8, float8) IS
    'a row within c * r of q; found with chance 1 - delta if any lies within r';
COMMENT ON FUNCTION lsh_near(regclass, bigint, float8, float8, float8) IS
    'a row within c * r of q; found with chance 1 - delta if any lies within r';
COMMENT ON FUNCTION lsh_near(regclass, bytea, float8, float8, float8) IS
    'a row within c * r of q; found with chance 1 - delta if any lies within r';
COMMENT ON FUNCTION lsh_near(regclass, text, float8, float8, float8) IS
    'a row within c * r of q; found with chance 1 - delta if any lies within r';
COMMENT ON FUNCTION lsh_nearest(regclass, lshvec, float8, float8) IS
    'a row within 1 + epsilon times the least distance from q, with chance 1 - delta';
COMMENT ON FUNCTION lsh_nearest(regclass, bitstring, float8, float8) IS
    'a row within 1 + epsilon times the least distance from q, with chance 1 - delta';
COMMENT ON FUNCTION lsh_nearest(regclass, bigint, float8, float8) IS
    'a row within 1 + epsilon times the least distance from q, with chance 1 - delta';
COMMENT ON FUNCTION lsh_nearest(regclass, bytea, float8, float8) IS
    'a row within 1 + epsilon times the least distance from q, with chance 1 - delta';
COMMENT ON FUNCTION lsh_nearest(regclass, text, float8, float8) IS
    'a row within 1 + epsilon times the least distance from q, with chance 1 - delta';
