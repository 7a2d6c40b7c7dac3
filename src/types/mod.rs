//! The SQL types, and the ways in and out of them for the rest of the extension.
//!
//! A `#[pg_extern]` function takes [`Lshvec`], [`Bitstring`] or [`Ball`], or [`Value`] to serve
//! every [`Kind`] with one symbol. It returns a [`Varlena`]. Any other variable-length type comes
//! in as `&[u8]` and goes out through [`Varlena::new`].

mod aggregates;
mod arithmetic;
mod array;
mod ball;
mod ball_io;
mod bit_logic;
mod casts;
mod compare;
mod distances;
mod encoding;
mod io;
mod kind;
mod pgvector;
mod raw;
mod value;
mod varlena;

pub use array::array_of;
pub use ball::Ball;
pub use encoding::with_utf8;
pub use io::Message;
pub use kind::{Kind, c_symbol, type_name};
pub use pgvector::DISTANCES as PGVECTOR_DISTANCES;
pub use raw::Raw;
pub use value::{Bitstring, Lshvec, Value};
pub use varlena::{Varlena, plain_body};
