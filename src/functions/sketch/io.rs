//! Input and output of `freqsketch` and `lshsketch`. Each is checked in full on its way in.

use crate::error::OrRaise;
use crate::types::{Message, Varlena};
use lsh_core::sketches::frequency;
use lsh_core::sketches::threshold;
use lsh_core::sketches::threshold::envelope::to_text;
use pgrx::pg_extern;
use std::ffi::{CStr, CString};

#[pg_extern]
fn lsh_sketch_out(sketch: &[u8]) -> CString {
    CString::new(to_text(sketch).or_raise()).expect("hex holds no zero byte")
}

#[pg_extern]
fn freqsketch_in(text: &CStr) -> Varlena {
    freqsketch_from_bytea(&frequency::ENVELOPE.from_text(text.to_bytes()).or_raise())
}

#[pg_extern]
fn freqsketch_recv(message: Message<'_>) -> Varlena {
    freqsketch_from_bytea(message.0)
}

#[pg_extern]
fn freqsketch_from_bytea(bytes: &[u8]) -> Varlena {
    frequency::Stored::validate(bytes).or_raise();
    Varlena::new(bytes)
}

#[pg_extern]
fn lshsketch_in(text: &CStr) -> Varlena {
    lshsketch_from_bytea(&threshold::ENVELOPE.from_text(text.to_bytes()).or_raise())
}

#[pg_extern]
fn lshsketch_recv(message: Message<'_>) -> Varlena {
    lshsketch_from_bytea(message.0)
}

#[pg_extern]
fn lshsketch_from_bytea(bytes: &[u8]) -> Varlena {
    threshold::Stored::parse(bytes).or_raise();
    Varlena::new(bytes)
}
