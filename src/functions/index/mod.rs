//! Functions that look into an index.

mod check;
mod info;
mod recall;
