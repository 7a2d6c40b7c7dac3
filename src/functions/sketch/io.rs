//! Input and output of `freqsketch` and `lshsketch`. Each is checked in full on its way in.
//!
//! Their text is that of a `bytea` in hex.
#![allow(unsafe_code)]

use super::detoast::body;
use crate::error::OrRaise;
use crate::types::{Message, Raw, Varlena};
use lsh_core::sketches::envelope::Envelope;
use lsh_core::sketches::{frequency, threshold};
use pgrx::pg_sys::{self, Datum};
use pgrx::{direct_function_call_as_datum, pg_extern};
use std::ffi::CStr;

/// `byteaout` would not do, since it follows `bytea_output`.
#[pg_extern]
fn lsh_sketch_out(sketch: &[u8]) -> Raw {
    // SAFETY: there is room for the prefix, two digits a byte, and the closing zero.
    unsafe {
        let text = pg_sys::palloc(2 * sketch.len() + 3).cast::<u8>();
        text.cast::<[u8; 2]>().write(*b"\\x");
        pg_sys::hex_encode(sketch.as_ptr().cast(), sketch.len(), text.add(2).cast());
        text.add(2 + 2 * sketch.len()).write(0);
        Raw(text.into())
    }
}

/// Calls `read` on the bytes that `text` spells.
fn from_text(envelope: Envelope, text: &CStr, read: fn(&[u8]) -> Varlena) -> Varlena {
    let hex = envelope.check_text(text.to_bytes()).or_raise();
    // SAFETY: `byteain` takes a C string and returns a new `bytea`. Neither is used once freed.
    unsafe {
        let hex = pg_sys::pnstrdup(hex.as_ptr().cast(), hex.len());
        let bytes = direct_function_call_as_datum(pg_sys::byteain, &[Some(Datum::from(hex))]);
        let bytes = bytes.expect("byteain never returns NULL");
        pg_sys::pfree(hex.cast());
        let sketch = read(body(bytes));
        pg_sys::pfree(bytes.cast_mut_ptr());
        sketch
    }
}

#[pg_extern]
fn freqsketch_in(text: &CStr) -> Varlena {
    from_text(frequency::ENVELOPE, text, freqsketch_from_bytea)
}

#[pg_extern]
fn freqsketch_recv(message: Message<'_>) -> Varlena {
    freqsketch_from_bytea(message.0)
}

#[pg_extern]
fn freqsketch_from_bytea(bytes: &[u8]) -> Varlena {
    frequency::FrequencySketch::validate(bytes).or_raise();
    Varlena::new(bytes)
}

#[pg_extern]
fn lshsketch_in(text: &CStr) -> Varlena {
    from_text(threshold::ENVELOPE, text, lshsketch_from_bytea)
}

#[pg_extern]
fn lshsketch_recv(message: Message<'_>) -> Varlena {
    lshsketch_from_bytea(message.0)
}

#[pg_extern]
fn lshsketch_from_bytea(bytes: &[u8]) -> Varlena {
    threshold::ThresholdSketch::parse(bytes).or_raise();
    Varlena::new(bytes)
}
