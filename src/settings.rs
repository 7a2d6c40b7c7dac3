//! The `lsh.*` settings.

pub fn register() {}
