//! `lsh_hash`, `lsh_simhash` and `lsh_params`.
