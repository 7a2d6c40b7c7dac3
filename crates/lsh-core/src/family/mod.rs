//! The classic hash families.
