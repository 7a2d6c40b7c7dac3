//! SQL functions that are not part of a type or of the access method.
