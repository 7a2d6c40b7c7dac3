-- What psql's \df+, \do+ and \dT+ say of lshvec, bitstring, lshball, and their functions and operators.

COMMENT ON TYPE lshvec IS 'a vector of 1 to 16,000 float32, such as [1,2.5,3]';
COMMENT ON FUNCTION lshvec_in(cstring, oid, integer) IS 'reads lshvec from text';
COMMENT ON FUNCTION lshvec_out(lshvec) IS 'writes lshvec as text';
COMMENT ON FUNCTION lshvec_recv(internal, oid, integer) IS 'reads lshvec from its binary form';
COMMENT ON FUNCTION lshvec_send(lshvec) IS 'writes lshvec in its binary form';
COMMENT ON FUNCTION lshvec_typmod_in(cstring[]) IS 'reads the size in a declaration of lshvec';
COMMENT ON FUNCTION lshvec(lshvec, integer, boolean) IS
    'checks a value against the size that a column declares';
COMMENT ON TYPE bitstring IS 'a string of 1 to 1,048,576 bits, such as 0101 or xF0';
COMMENT ON FUNCTION bitstring_in(cstring, oid, integer) IS 'reads bitstring from text';
COMMENT ON FUNCTION bitstring_out(bitstring) IS 'writes bitstring as text';
COMMENT ON FUNCTION bitstring_recv(internal, oid, integer) IS 'reads bitstring from its binary form';
COMMENT ON FUNCTION bitstring_send(bitstring) IS 'writes bitstring in its binary form';
COMMENT ON FUNCTION bitstring_typmod_in(cstring[]) IS 'reads the size in a declaration of bitstring';
COMMENT ON FUNCTION bitstring(bitstring, integer, boolean) IS
    'checks a value against the size that a column declares';
COMMENT ON TYPE lshball IS 'a centre and a radius: the right operand of a threshold operator';
COMMENT ON FUNCTION lshball_in(cstring) IS 'reads lshball from text';
COMMENT ON FUNCTION lshball_out(lshball) IS 'writes lshball as text';
COMMENT ON FUNCTION lshball_recv(internal) IS 'reads lshball from its binary form';
COMMENT ON FUNCTION lshball_send(lshball) IS 'writes lshball in its binary form';
COMMENT ON FUNCTION lsh_ball(lshvec, float8) IS
    'the ball around a centre, for threshold operators such as <<->>';
COMMENT ON FUNCTION lsh_ball(bitstring, float8) IS
    'the ball around a centre, for threshold operators such as <<->>';
COMMENT ON FUNCTION lsh_ball(bit, float8) IS
    'the ball around a centre, for threshold operators such as <<->>';
COMMENT ON FUNCTION lsh_ball(varbit, float8) IS
    'the ball around a centre, for threshold operators such as <<->>';
COMMENT ON FUNCTION lsh_ball(bigint, float8) IS
    'the ball around a centre, for threshold operators such as <<->>';
COMMENT ON FUNCTION lsh_ball(bytea, float8) IS
    'the ball around a centre, for threshold operators such as <<->>';
COMMENT ON FUNCTION lsh_ball(text, float8) IS
    'the ball around a centre, for threshold operators such as <<->>';
COMMENT ON FUNCTION lsh_distance_support(internal) IS
    'for the planner: the cost and the index conditions of distances and thresholds';
COMMENT ON FUNCTION lsh_threshold_sel(internal, oid, internal, integer) IS
    'for the planner: the fraction of rows that pass a threshold';
COMMENT ON FUNCTION lsh_threshold_joinsel(internal, oid, internal, smallint, internal) IS
    'for the planner: the fraction of pairs of rows that pass a threshold';
COMMENT ON FUNCTION lsh_bounding_ball(anyelement, float8) IS
    'for the planner: the ball that holds all rows that pass a comparison such as v <-> q < r';
COMMENT ON FUNCTION l2_distance(lshvec, lshvec) IS 'Euclidean distance';
COMMENT ON OPERATOR <-> (lshvec, lshvec) IS 'Euclidean distance';
COMMENT ON FUNCTION cosine_distance(lshvec, lshvec) IS 'cosine distance';
COMMENT ON OPERATOR <=> (lshvec, lshvec) IS 'cosine distance';
COMMENT ON FUNCTION lshvec_negative_inner_product(lshvec, lshvec) IS
    'negated inner product, so that nearer is smaller';
COMMENT ON OPERATOR <#> (lshvec, lshvec) IS 'negated inner product';
COMMENT ON FUNCTION l1_distance(lshvec, lshvec) IS 'L1 (taxicab) distance';
COMMENT ON OPERATOR <+> (lshvec, lshvec) IS 'L1 (taxicab) distance';
COMMENT ON FUNCTION linf_distance(lshvec, lshvec) IS 'L-infinity (Chebyshev) distance';
COMMENT ON OPERATOR <|> (lshvec, lshvec) IS 'L-infinity (Chebyshev) distance';
COMMENT ON FUNCTION hamming_distance(bitstring, bitstring) IS 'Hamming distance';
COMMENT ON OPERATOR <~> (bitstring, bitstring) IS 'Hamming distance';
COMMENT ON FUNCTION jaccard_distance(bitstring, bitstring) IS 'Jaccard distance';
COMMENT ON OPERATOR <%> (bitstring, bitstring) IS 'Jaccard distance';
COMMENT ON FUNCTION hamming_distance(bigint, bigint) IS 'Hamming distance';
COMMENT ON OPERATOR <~> (bigint, bigint) IS 'Hamming distance';
COMMENT ON FUNCTION hamming_distance(bytea, bytea) IS 'Hamming distance';
COMMENT ON OPERATOR <~> (bytea, bytea) IS 'Hamming distance';
COMMENT ON FUNCTION lsh_l2_within(lshvec, lshball) IS 'implementation of <<->>';
COMMENT ON OPERATOR <<->> (lshvec, lshball) IS 'within the ball by Euclidean distance';
COMMENT ON FUNCTION lsh_cosine_within(lshvec, lshball) IS 'implementation of <<=>>';
COMMENT ON OPERATOR <<=>> (lshvec, lshball) IS 'within the ball by cosine distance';
COMMENT ON FUNCTION lsh_ip_within(lshvec, lshball) IS 'implementation of <<#>>';
COMMENT ON OPERATOR <<#>> (lshvec, lshball) IS 'within the ball by negated inner product';
COMMENT ON FUNCTION lsh_l1_within(lshvec, lshball) IS 'implementation of <<+>>';
COMMENT ON OPERATOR <<+>> (lshvec, lshball) IS 'within the ball by L1 (taxicab) distance';
COMMENT ON FUNCTION lsh_linf_within(lshvec, lshball) IS 'implementation of <<|>>';
COMMENT ON OPERATOR <<|>> (lshvec, lshball) IS 'within the ball by L-infinity (Chebyshev) distance';
COMMENT ON FUNCTION lsh_hamming_within(bitstring, lshball) IS 'implementation of <<~>>';
COMMENT ON OPERATOR <<~>> (bitstring, lshball) IS 'within the ball by Hamming distance';
COMMENT ON FUNCTION lsh_jaccard_within(bitstring, lshball) IS 'implementation of <<%>>';
COMMENT ON OPERATOR <<%>> (bitstring, lshball) IS 'within the ball by Jaccard distance';
COMMENT ON FUNCTION lsh_hamming_within(bigint, lshball) IS 'implementation of <<~>>';
COMMENT ON OPERATOR <<~>> (bigint, lshball) IS 'within the ball by Hamming distance';
COMMENT ON FUNCTION lsh_hamming_within(bytea, lshball) IS 'implementation of <<~>>';
COMMENT ON OPERATOR <<~>> (bytea, lshball) IS 'within the ball by Hamming distance';
COMMENT ON FUNCTION lshvec_from_array(smallint[]) IS 'converts an array of numbers to lshvec';
COMMENT ON FUNCTION lshvec_from_array(integer[]) IS 'converts an array of numbers to lshvec';
COMMENT ON FUNCTION lshvec_from_array(bigint[]) IS 'converts an array of numbers to lshvec';
COMMENT ON FUNCTION lshvec_from_array(real[]) IS 'converts an array of numbers to lshvec';
COMMENT ON FUNCTION lshvec_from_array(float8[]) IS 'converts an array of numbers to lshvec';
COMMENT ON FUNCTION lshvec_from_array(numeric[]) IS 'converts an array of numbers to lshvec';
COMMENT ON FUNCTION lshvec_to_array(lshvec) IS 'converts lshvec to real[]';
COMMENT ON FUNCTION bitstring_from(bit) IS 'converts bit to bitstring';
COMMENT ON FUNCTION bitstring_from(varbit) IS 'converts varbit to bitstring';
COMMENT ON FUNCTION bitstring_from(bytea) IS 'converts bytea to bitstring';
COMMENT ON FUNCTION bitstring_to_bytea(bitstring) IS 'converts a bitstring of whole bytes to bytea';
COMMENT ON FUNCTION bitstring_from(bigint) IS 'converts bigint to bitstring';
COMMENT ON FUNCTION bitstring_to_int8(bitstring) IS 'converts a bitstring of at most 64 bits to bigint';
COMMENT ON FUNCTION bitstring_from(uuid) IS 'converts uuid to bitstring';
COMMENT ON FUNCTION bitstring_to_uuid(bitstring) IS 'converts a bitstring of 128 bits to uuid';
COMMENT ON FUNCTION lshvec_lt(lshvec, lshvec) IS 'implementation of <';
COMMENT ON OPERATOR > (lshvec, lshvec) IS 'greater than';
COMMENT ON OPERATOR >= (lshvec, lshvec) IS 'greater than or equal';
COMMENT ON OPERATOR < (lshvec, lshvec) IS 'less than';
COMMENT ON FUNCTION lshvec_le(lshvec, lshvec) IS 'implementation of <=';
COMMENT ON OPERATOR <= (lshvec, lshvec) IS 'less than or equal';
COMMENT ON FUNCTION lshvec_eq(lshvec, lshvec) IS 'implementation of =';
COMMENT ON OPERATOR <> (lshvec, lshvec) IS 'not equal';
COMMENT ON OPERATOR = (lshvec, lshvec) IS 'equal';
COMMENT ON FUNCTION lshvec_ge(lshvec, lshvec) IS 'implementation of >=';
COMMENT ON FUNCTION lshvec_gt(lshvec, lshvec) IS 'implementation of >';
COMMENT ON FUNCTION lshvec_ne(lshvec, lshvec) IS 'implementation of <>';
COMMENT ON FUNCTION lshvec_cmp(lshvec, lshvec) IS 'compares lshvec values for a btree';
COMMENT ON OPERATOR CLASS lshvec_ops USING btree IS 'orders lshvec values, for ORDER BY, DISTINCT and UNIQUE';
COMMENT ON FUNCTION lshvec_hash(lshvec) IS 'hashes lshvec for joins and hash indexes';
COMMENT ON FUNCTION lshvec_hash_extended(lshvec, bigint) IS 'hashes lshvec with a seed, for partitions';
COMMENT ON OPERATOR CLASS lshvec_ops USING hash IS 'hashes lshvec values, for joins and GROUP BY';
COMMENT ON FUNCTION bitstring_lt(bitstring, bitstring) IS 'implementation of <';
COMMENT ON OPERATOR > (bitstring, bitstring) IS 'greater than';
COMMENT ON OPERATOR >= (bitstring, bitstring) IS 'greater than or equal';
COMMENT ON OPERATOR < (bitstring, bitstring) IS 'less than';
COMMENT ON FUNCTION bitstring_le(bitstring, bitstring) IS 'implementation of <=';
COMMENT ON OPERATOR <= (bitstring, bitstring) IS 'less than or equal';
COMMENT ON FUNCTION bitstring_eq(bitstring, bitstring) IS 'implementation of =';
COMMENT ON OPERATOR <> (bitstring, bitstring) IS 'not equal';
COMMENT ON OPERATOR = (bitstring, bitstring) IS 'equal';
COMMENT ON FUNCTION bitstring_ge(bitstring, bitstring) IS 'implementation of >=';
COMMENT ON FUNCTION bitstring_gt(bitstring, bitstring) IS 'implementation of >';
COMMENT ON FUNCTION bitstring_ne(bitstring, bitstring) IS 'implementation of <>';
COMMENT ON FUNCTION bitstring_cmp(bitstring, bitstring) IS 'compares bitstring values for a btree';
COMMENT ON OPERATOR CLASS bitstring_ops USING btree IS
    'orders bitstring values, for ORDER BY, DISTINCT and UNIQUE';
COMMENT ON FUNCTION bitstring_hash(bitstring) IS 'hashes bitstring for joins and hash indexes';
COMMENT ON FUNCTION bitstring_hash_extended(bitstring, bigint) IS
    'hashes bitstring with a seed, for partitions';
COMMENT ON OPERATOR CLASS bitstring_ops USING hash IS 'hashes bitstring values, for joins and GROUP BY';
COMMENT ON FUNCTION vector_dims(lshvec) IS 'the number of dimensions';
COMMENT ON FUNCTION vector_norm(lshvec) IS 'the Euclidean norm';
COMMENT ON FUNCTION inner_product(lshvec, lshvec) IS 'the inner product, not negated';
COMMENT ON FUNCTION l2_normalize(lshvec) IS 'the vector scaled to norm 1; a zero vector stays zero';
COMMENT ON FUNCTION binary_quantize(lshvec) IS 'a bit for each coordinate: 1 where it is positive';
COMMENT ON FUNCTION subvector(lshvec, integer, integer) IS
    'count coordinates from start, which counts from 1';
COMMENT ON FUNCTION length(bitstring) IS 'the number of bits';
COMMENT ON FUNCTION bit_count(bitstring) IS 'the number of ones';
COMMENT ON FUNCTION lshvec_add(lshvec, lshvec) IS 'implementation of +';
COMMENT ON OPERATOR + (lshvec, lshvec) IS 'sum, coordinate by coordinate';
COMMENT ON FUNCTION lshvec_sub(lshvec, lshvec) IS 'implementation of -';
COMMENT ON OPERATOR - (lshvec, lshvec) IS 'difference, coordinate by coordinate';
COMMENT ON FUNCTION lshvec_mul(lshvec, lshvec) IS 'implementation of *';
COMMENT ON OPERATOR * (lshvec, lshvec) IS 'product, coordinate by coordinate';
COMMENT ON FUNCTION lshvec_concat(lshvec, lshvec) IS 'implementation of ||';
COMMENT ON OPERATOR || (lshvec, lshvec) IS 'one vector followed by the other';
COMMENT ON FUNCTION lshvec_accum(float8[], lshvec) IS 'transition function of avg and sum';
COMMENT ON FUNCTION lshvec_combine(float8[], float8[]) IS 'combine function of avg and sum';
COMMENT ON FUNCTION lshvec_avg(float8[]) IS 'final function of avg';
COMMENT ON AGGREGATE avg(lshvec) IS 'the mean vector';
COMMENT ON FUNCTION lshvec_sum(float8[]) IS 'final function of sum';
COMMENT ON AGGREGATE sum(lshvec) IS 'the sum of vectors';
