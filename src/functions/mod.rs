//! SQL functions that are not part of a type or of the access method.

mod cache;
mod hashing;
mod index;
mod join;
mod sketch;

pub fn register() {
    join::register();
}
