//! SQL functions that are not part of a type or of the access method.

mod hashing;
mod join;
mod sketch;

pub fn register() {
    join::register();
}
