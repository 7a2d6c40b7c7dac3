//! The hash families, for the index, the joins and SQL.
//!
//! A [`Spec`] fixes the hashes of an index. Its [`Hasher`] gives each row one key a table, and
//! turns a query into a multi-probe [`Plan`]: the keys to probe so that a row within the search
//! radius is met with a stated chance. A table's *home* key is the query's own.
//!
//! | Modules | Hold |
//! |---|---|
//! | `family`, `chance` | the families, and the chance that each one's hashes collide |
//! | `request`, `spec`, `scale`, `radii` | an index's parameters, and what follows from them |
//! | `multi_index`, `axis`, `planes`, `polytope`, `minhash`, `heaviest` | each family's keys |
//! | `key`, `tables`, `hasher` | a key's bits; the trait of those families; the choice among them |
//! | `multiprobe` | the choice of keys to probe |
//! | `textbook`, `params` | hashing without an index |
//!
//! Indexes and users' columns store the keys made here, which pins how each hash is drawn and
//! rounded. The joins take their families, collision chances and [`MinHashes`] from here, but have
//! cheaper ways to the other families' bits.

mod axis;
mod chance;
mod family;
mod hasher;
mod heaviest;
mod key;
mod minhash;
mod multi_index;
mod multiprobe;
mod params;
mod planes;
mod polytope;
mod projections;
mod radii;
mod request;
mod scale;
mod spec;
mod tables;
mod textbook;

pub use chance::Collision;
pub use family::Family;
pub use hasher::{Hasher, Prepared};
pub use key::KEY_BITS;
pub use minhash::{MinHashSigner, MinHashes};
pub use multiprobe::Plan;
pub use params::{Problem, TextbookParams};
pub use request::{MAX_TABLES, Request};
pub use spec::Spec;
pub use textbook::{Recipe, SimHash, Textbook};
