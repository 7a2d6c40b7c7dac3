-- Lets an index serve a floor on cosine similarity, which zero vectors pass.

ALTER OPERATOR FAMILY vector_cosine_ops USING lsh ADD OPERATOR 22 <<=>>~ (anyelement, lshball);
ALTER OPERATOR FAMILY halfvec_cosine_ops USING lsh ADD OPERATOR 22 <<=>>~ (anyelement, lshball);
