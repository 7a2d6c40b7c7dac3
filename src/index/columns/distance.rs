//! The one column of an index that has a distance class.

use super::coding::Coding;
use crate::error::fail;
use crate::types::{Kind, Value};
use lsh_core::Metric;
use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Oid, Relation};
use std::ffi::CStr;

/// The classes that make an integer the distance column.
const HAMMING_CLASSES: [&CStr; 2] = [c"int8_hamming_ops", c"int4_hamming_ops"];

#[derive(Debug, Clone, Copy)]
pub struct DistanceColumn {
    /// From 0. The columns before it are tenant columns.
    pub position: usize,
    pub kind: Kind,
}

impl DistanceColumn {
    /// An index with no such column, or with two, ends the statement.
    ///
    /// # Safety
    /// `index` is an open `lsh` index.
    #[inline]
    pub unsafe fn of(index: Relation) -> Self {
        // SAFETY: the caller's promise.
        let (oid, types) = unsafe { ((*index).rd_id, input_types(index)) };
        let mut positions = Self::positions(oid, types);
        match (positions.next(), positions.next()) {
            (Some(position), None) => Self { position, kind: Kind::require(types[position]) },
            (None, _) if types.contains(&pg_sys::ANYARRAYOID) => fail(
                Code::ERRCODE_INVALID_OBJECT_DEFINITION,
                "an lsh index needs a column with a distance operator class",
                "An array is a filter by default. To index it as a set, name the class \
                 int8_array_jaccard_ops, int4_array_jaccard_ops or text_array_jaccard_ops.",
            ),
            (None, _) => fail(
                Code::ERRCODE_INVALID_OBJECT_DEFINITION,
                "an lsh index needs a column with a distance operator class",
                "Add a vector or bit string column, as in (tenant, embedding vector_cosine_ops). \
                 Beside other columns, a bigint hash needs the class int8_hamming_ops. \
                 An integer hash always needs int4_hamming_ops.",
            ),
            (Some(_), Some(_)) => fail(
                Code::ERRCODE_INVALID_OBJECT_DEFINITION,
                "an lsh index can have only one column with a distance operator class",
                "Make an index for each vector or bit string column.",
            ),
        }
    }

    /// The columns that have a distance class, given the input types of an index's classes.
    pub fn positions(index: Oid, types: &[Oid]) -> impl Iterator<Item = usize> {
        (0..types.len()).filter(move |&position| match types[position] {
            pg_sys::INT8OID => types.len() == 1 || has_hamming_class(index, position),
            pg_sys::INT4OID => has_hamming_class(index, position),
            other => Coding::of(other).is_none(),
        })
    }

    /// The index's metric.
    ///
    /// # Safety
    /// This is the column of the open `index`.
    pub unsafe fn metric(self, index: Relation) -> Metric {
        // SAFETY: an index has a family and an input type for each key column.
        let found = Metric::ALL.into_iter().find(|&metric| unsafe {
            let family = *(*index).rd_opfamily.add(self.position);
            let input = input_types(index)[self.position];
            let operator = pg_sys::get_opfamily_member(family, input, input, metric as i16);
            operator != Oid::INVALID && metric.compares(self.kind.value_kind())
        });
        found.unwrap_or_else(|| {
            let message = "the operator class has no distance operator for its type";
            let hint = "amvalidate() tells what it lacks.";
            fail(Code::ERRCODE_INVALID_OBJECT_DEFINITION, message, hint)
        })
    }

    /// Its value in an index tuple, unless that is NULL.
    ///
    /// # Safety
    /// The arrays hold a tuple of the index, which outlives the result.
    pub unsafe fn value(self, values: *const Datum, nulls: *const bool) -> Option<Value> {
        // SAFETY: the caller's promise.
        unsafe {
            let (value, null) = (*values.add(self.position), *nulls.add(self.position));
            (!null).then(|| Value::from_datum(self.kind, value))
        }
    }
}

/// # Safety
/// `index` is open, and stays so while the result is used.
pub unsafe fn input_types<'a>(index: Relation) -> &'a [Oid] {
    // SAFETY: an index has an input type for each key column.
    unsafe {
        std::slice::from_raw_parts((*index).rd_opcintype, (*(*index).rd_index).indnkeyatts as usize)
    }
}

/// The two classes for `bigint` share a family, so only the name tells them apart.
fn has_hamming_class(index: Oid, position: usize) -> bool {
    // SAFETY: catalog look-ups. The row is read before it is released.
    unsafe {
        let class = pg_sys::get_index_column_opclass(index, position as i32 + 1);
        let row = pg_sys::SearchSysCache1(pg_sys::SysCacheIdentifier::CLAOID as i32, class.into());
        if row.is_null() {
            return false;
        }
        let form = pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_opclass>(row);
        let is_hamming = HAMMING_CLASSES.contains(&CStr::from_ptr((*form).opcname.data.as_ptr()));
        pg_sys::ReleaseSysCache(row);
        is_hamming
    }
}
