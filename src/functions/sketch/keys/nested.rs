//! The keys of rows, arrays, ranges and JSON, made of the keys of their parts.

use super::{Reader, body, scalar};
use lsh_core::math::cancel;
use lsh_core::sketches::frequency::{Key, KeySequence};
use pgrx::pg_sys::{self, Datum, JsonbIteratorToken as Token, Oid, jbvType};
use pgrx::{PgTupleDesc, varlena};
use std::{ptr, slice};

/// Rows of type `record` can differ in their columns, so each row's are checked against the last.
#[derive(Default)]
pub struct Row {
    /// The type, collation and reader of each column that is not dropped.
    columns: Vec<(Oid, Oid, Reader)>,
    values: Vec<Datum>,
    nulls: Vec<bool>,
}

impl Row {
    /// The key, and whether a column is NULL.
    ///
    /// # Safety
    /// `datum` is a row.
    pub unsafe fn key(&mut self, datum: Datum) -> (Key, bool) {
        // SAFETY: a row's header names its layout, and there is room for each of its columns.
        let layout = unsafe {
            pg_sys::check_stack_depth();
            let header: pg_sys::HeapTupleHeader =
                pg_sys::pg_detoast_datum(datum.cast_mut_ptr()).cast();
            let fields = (*header).t_choice.t_datum;
            let layout = pg_sys::lookup_rowtype_tupdesc(fields.datum_typeid, fields.datum_typmod);
            let layout = PgTupleDesc::from_pg(layout);
            self.values.resize(layout.len(), Datum::null());
            self.nulls.resize(layout.len(), true);
            let t_len = varlena::varsize(header.cast()) as u32;
            let mut tuple = pg_sys::HeapTupleData { t_len, t_data: header, ..Default::default() };
            let (values, nulls) = (self.values.as_mut_ptr(), self.nulls.as_mut_ptr());
            pg_sys::heap_deform_tuple(&mut tuple, layout.as_ptr(), values, nulls);
            layout
        };
        let (mut sequence, mut has_null) = (KeySequence::default(), false);
        let present = layout.iter().enumerate().filter(|(_, column)| !column.attisdropped);
        for (rank, (index, column)) in present.enumerate() {
            let (type_oid, collation) = (column.atttypid, column.attcollation);
            if self
                .columns
                .get(rank)
                .is_none_or(|known| (known.0, known.1) != (type_oid, collation))
            {
                self.columns.truncate(rank);
                self.columns.push((type_oid, collation, Reader::new(type_oid, collation)));
            }
            has_null |= self.nulls[index];
            let value = (!self.nulls[index]).then_some(self.values[index]);
            // SAFETY: the reader was made for the column's type.
            sequence.push(value.map(|value| unsafe { self.columns[rank].2.key(value) }));
        }
        (sequence.finish(), has_null)
    }
}

pub struct Array {
    element: Oid,
    len: i16,
    by_value: bool,
    align: std::ffi::c_char,
    reader: Reader,
}

impl Array {
    pub fn new(element: Oid, collation: Oid) -> Self {
        let (mut len, mut by_value, mut align) = (0, false, 0);
        // SAFETY: a catalog look-up.
        unsafe { pg_sys::get_typlenbyvalalign(element, &mut len, &mut by_value, &mut align) };
        Self { element, len, by_value, align, reader: Reader::new(element, collation) }
    }

    /// # Safety
    /// `datum` is an array of this element type.
    pub unsafe fn key(&mut self, datum: Datum) -> Key {
        let mut sequence = KeySequence::default();
        let (mut values, mut nulls, mut count) = (ptr::null_mut(), ptr::null_mut(), 0);
        // SAFETY: the lengths and lower bounds follow the header, and `count` elements come back.
        unsafe {
            let array: *mut pg_sys::ArrayType =
                pg_sys::pg_detoast_datum(datum.cast_mut_ptr()).cast();
            sequence.push_integer((*array).ndim);
            let bounds =
                slice::from_raw_parts(array.add(1).cast::<i32>(), 2 * (*array).ndim as usize);
            bounds.iter().for_each(|bound| sequence.push_integer(*bound));
            let Self { element, len, by_value, align, .. } = *self;
            pg_sys::deconstruct_array(
                array,
                element,
                len.into(),
                by_value,
                align,
                &mut values,
                &mut nulls,
                &mut count,
            );
            for index in 0..count as usize {
                cancel::check();
                sequence.push((!*nulls.add(index)).then(|| self.reader.key(*values.add(index))));
            }
        }
        sequence.finish()
    }
}

pub struct Range {
    entry: *mut pg_sys::TypeCacheEntry,
    reader: Reader,
}

impl Range {
    pub fn new(type_oid: Oid) -> Self {
        // SAFETY: entries of the type cache last as long as the backend.
        unsafe {
            let entry = pg_sys::lookup_type_cache(type_oid, pg_sys::TYPECACHE_RANGE_INFO as i32);
            Self {
                entry,
                reader: Reader::new((*(*entry).rngelemtype).type_id, (*entry).rng_collation),
            }
        }
    }

    /// # Safety
    /// `datum` is a range of this type.
    pub unsafe fn key(&mut self, datum: Datum) -> Key {
        let mut sequence = KeySequence::default();
        let (mut lower, mut upper, mut empty) = Default::default();
        // SAFETY: as above; a finite bound of a range that is not empty holds a value.
        unsafe {
            let range = pg_sys::pg_detoast_datum(datum.cast_mut_ptr()).cast();
            pg_sys::range_deserialize(self.entry, range, &mut lower, &mut upper, &mut empty);
            for bound in [lower, upper].iter().filter(|_| !empty) {
                sequence.push_integer(bound.inclusive);
                sequence.push((!bound.infinite).then(|| self.reader.key(bound.val)));
            }
        }
        sequence.finish()
    }
}

/// # Safety
/// `datum` is a `jsonb`.
pub unsafe fn json(datum: Datum) -> Key {
    let (mut sequence, mut digits) = (KeySequence::default(), Vec::new());
    let text = scalar::Text::new(Oid::INVALID, false);
    let mut value = pg_sys::JsonbValue::default();
    // SAFETY: as above; a value's type says which member of its union is set.
    unsafe {
        let json: *mut pg_sys::Jsonb = pg_sys::pg_detoast_datum(datum.cast_mut_ptr()).cast();
        let mut tokens = pg_sys::JsonbIteratorInit(&raw mut (*json).root);
        loop {
            cancel::check();
            let (mark, content) = match pg_sys::JsonbIteratorNext(&mut tokens, &mut value, false) {
                Token::WJB_DONE => return sequence.finish(),
                // A lone scalar is stored as an array of one.
                Token::WJB_BEGIN_ARRAY if value.val.array.rawScalar => continue,
                Token::WJB_BEGIN_ARRAY => (b'[', None),
                Token::WJB_BEGIN_OBJECT => (b'{', None),
                Token::WJB_END_ARRAY | Token::WJB_END_OBJECT => (b'.', None),
                _ => match value.type_ {
                    jbvType::jbvString => {
                        let string = value.val.string;
                        let bytes = slice::from_raw_parts(string.val.cast(), string.len as usize);
                        (b's', Some(text.key(bytes)))
                    }
                    jbvType::jbvNumeric => {
                        (b'n', Some(scalar::numeric(body(value.val.numeric.into()), &mut digits)))
                    }
                    jbvType::jbvBool => (if value.val.boolean { b't' } else { b'f' }, None),
                    _ => (b'0', None),
                },
            };
            sequence.push_integer(mark);
            sequence.push(content);
        }
    }
}
