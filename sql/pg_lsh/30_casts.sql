-- Casts. One that is implicit can make a call ambiguous in a query that knows nothing of this
-- extension, so few are.

CREATE FUNCTION lshvec_from_array(smallint[]) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_from_array_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE CAST (smallint[] AS lshvec) WITH FUNCTION lshvec_from_array(smallint[]) AS ASSIGNMENT;

CREATE FUNCTION lshvec_from_array(integer[]) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_from_array_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE CAST (integer[] AS lshvec) WITH FUNCTION lshvec_from_array(integer[]) AS ASSIGNMENT;

CREATE FUNCTION lshvec_from_array(bigint[]) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_from_array_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE CAST (bigint[] AS lshvec) WITH FUNCTION lshvec_from_array(bigint[]) AS ASSIGNMENT;

CREATE FUNCTION lshvec_from_array(real[]) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_from_array_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE CAST (real[] AS lshvec) WITH FUNCTION lshvec_from_array(real[]) AS ASSIGNMENT;

CREATE FUNCTION lshvec_from_array(float8[]) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_from_array_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE CAST (float8[] AS lshvec) WITH FUNCTION lshvec_from_array(float8[]) AS ASSIGNMENT;

CREATE FUNCTION lshvec_from_array(numeric[]) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_from_array_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE CAST (numeric[] AS lshvec) WITH FUNCTION lshvec_from_array(numeric[]) AS ASSIGNMENT;

CREATE FUNCTION lshvec_to_array(lshvec) RETURNS real[]
    AS 'MODULE_PATHNAME', 'lshvec_to_array_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE CAST (lshvec AS real[]) WITH FUNCTION lshvec_to_array(lshvec) AS IMPLICIT;

CREATE CAST (json AS lshvec) WITH INOUT AS ASSIGNMENT;
CREATE CAST (jsonb AS lshvec) WITH INOUT AS ASSIGNMENT;

-- Implicit, so that B'0101' serves as a bitstring. The cast from varbit is not, since pgvector's
-- operators on bit would then be ambiguous for varbit.
CREATE FUNCTION bitstring_from(bit) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_from_bit_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE CAST (bit AS bitstring) WITH FUNCTION bitstring_from(bit) AS IMPLICIT;

CREATE FUNCTION bitstring_from(varbit) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_from_bit_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE CAST (varbit AS bitstring) WITH FUNCTION bitstring_from(varbit) AS ASSIGNMENT;

CREATE CAST (bitstring AS bit) WITHOUT FUNCTION AS ASSIGNMENT;
CREATE CAST (bitstring AS varbit) WITHOUT FUNCTION AS ASSIGNMENT;

CREATE FUNCTION bitstring_from(bytea) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_from_bytea_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE CAST (bytea AS bitstring) WITH FUNCTION bitstring_from(bytea) AS ASSIGNMENT;
CREATE FUNCTION bitstring_to_bytea(bitstring) RETURNS bytea
    AS 'MODULE_PATHNAME', 'bitstring_to_bytea_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE CAST (bitstring AS bytea) WITH FUNCTION bitstring_to_bytea(bitstring) AS ASSIGNMENT;

CREATE FUNCTION bitstring_from(bigint) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_from_int8_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE CAST (bigint AS bitstring) WITH FUNCTION bitstring_from(bigint) AS ASSIGNMENT;
CREATE FUNCTION bitstring_to_int8(bitstring) RETURNS bigint
    AS 'MODULE_PATHNAME', 'bitstring_to_int8_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE CAST (bitstring AS bigint) WITH FUNCTION bitstring_to_int8(bitstring) AS ASSIGNMENT;

CREATE FUNCTION bitstring_from(uuid) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_from_uuid_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE CAST (uuid AS bitstring) WITH FUNCTION bitstring_from(uuid) AS ASSIGNMENT;
CREATE FUNCTION bitstring_to_uuid(bitstring) RETURNS uuid
    AS 'MODULE_PATHNAME', 'bitstring_to_uuid_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE CAST (bitstring AS uuid) WITH FUNCTION bitstring_to_uuid(bitstring) AS ASSIGNMENT;
