-- Random projections and grids.

CREATE FUNCTION lsh_project(
    v lshvec, dims integer, method text DEFAULT 'gaussian', seed bigint DEFAULT 0
) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lsh_project_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000;
CREATE FUNCTION lsh_project_dims(n bigint, epsilon float8, delta float8 DEFAULT 0.01)
    RETURNS integer
    AS 'MODULE_PATHNAME', 'lsh_project_dims_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000;
CREATE FUNCTION lsh_project_radius(r float8, dims integer, delta float8 DEFAULT 0.01)
    RETURNS float8
    AS 'MODULE_PATHNAME', 'lsh_project_radius_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
CREATE FUNCTION lsh_project_norm(projected lshvec) RETURNS float8
    AS 'MODULE_PATHNAME', 'lsh_project_norm_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;

CREATE FUNCTION lsh_grid_cell(
    v lshvec, r float8, epsilon float8 DEFAULT 1, metric text DEFAULT 'l2'
) RETURNS bytea
    AS 'MODULE_PATHNAME', 'lsh_grid_cell_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10;
CREATE FUNCTION lsh_grid_cells(
    v lshvec, r float8, epsilon float8 DEFAULT 1, metric text DEFAULT 'l2'
) RETURNS bytea[]
    AS 'MODULE_PATHNAME', 'lsh_grid_cells_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000;
