//! The PostgreSQL side of pg_lsh. The algorithms are in `lsh-core`, and the SQL is in `sql/`.

mod cancel;
mod error;
mod functions;
mod index;
mod planner;
mod settings;
mod stats;
mod types;

pgrx::pg_module_magic!();

#[pgrx::pg_guard]
#[allow(unsafe_code)] // The guard exports the symbol that the server calls on load.
pub extern "C-unwind" fn _PG_init() {
    cancel::register();
    functions::register();
    index::register();
    planner::register();
    stats::register();
    settings::register();
}
