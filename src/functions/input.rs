//! Streams the rows of a user's query that gives (id, value).
//!
//! The query runs as the caller, under the calling statement's snapshot, and with the transaction
//! read-only until it ends, so that the functions it calls cannot write either.
#![allow(unsafe_code)]

use crate::error::fail;
use crate::types::{Kind, Value, type_name};
use lsh_core::Point;
use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::{PgMemoryContexts, PgSqlErrorCode as Code, PgTupleDesc, pg_guard};
use std::ffi::{CString, c_int};

const SHAPE_HINT: &str = "Write it as SELECT id, value FROM ...";

/// What the query returns.
#[derive(Clone, Copy)]
pub struct Columns {
    pub id_type: Oid,
    pub id_collation: Oid,
    pub value_type: Oid,
    pub kind: Kind,
    id_base_type: Oid,
}

impl Columns {
    /// Ends the statement unless [`Id::integer`] serves for every row.
    pub fn expect_integer_ids(self, hint: &str) {
        if ![pg_sys::INT2OID, pg_sys::INT4OID, pg_sys::INT8OID].contains(&self.id_base_type) {
            let message =
                format!("the query's id must be an integer, not {}", type_name(self.id_type));
            fail(Code::ERRCODE_DATATYPE_MISMATCH, message, hint);
        }
    }

    /// # Safety
    /// `description` is valid.
    unsafe fn of(description: pg_sys::TupleDesc) -> Self {
        // SAFETY: the caller's promise. The wrapper neither frees nor releases it.
        let description = unsafe { PgTupleDesc::from_pg_unchecked(description) };
        let (Some(id), Some(value), 2) =
            (description.get(0), description.get(1), description.len())
        else {
            let message = format!("the query must return 2 columns, not {}", description.len());
            fail(Code::ERRCODE_DATATYPE_MISMATCH, message, SHAPE_HINT);
        };
        Self {
            id_type: id.atttypid,
            id_collation: id.attcollation,
            value_type: value.atttypid,
            kind: Kind::require(value.atttypid),
            // SAFETY: a catalog look-up.
            id_base_type: unsafe { pg_sys::getBaseType(id.atttypid) },
        }
    }
}

/// A row's id, which is never NULL. It lasts until the next row.
#[derive(Clone, Copy)]
pub struct Id {
    pub datum: Datum,
    base_type: Oid,
}

impl Id {
    pub fn integer(self) -> Option<i64> {
        let word = self.datum.value();
        match self.base_type {
            pg_sys::INT2OID => Some(i64::from(word as i16)),
            pg_sys::INT4OID => Some(i64::from(word as i32)),
            pg_sys::INT8OID => Some(word as i64),
            _ => None,
        }
    }
}

/// Runs `query`, which is in the database's encoding. Calls `start` once, even for no rows,
/// and then `row` for each, with `None` for a NULL value.
///
/// `row` runs in a memory context that is reset after each call.
pub fn read(query: &[u8], mut start: impl FnMut(Columns), mut row: impl FnMut(Id, Option<Point>)) {
    let query = CString::new(query).expect("text holds no zero byte");
    let scratch = PgMemoryContexts::new("pg_lsh row");
    let mut receiver = Receiver {
        base: pg_sys::DestReceiver {
            receiveSlot: Some(receive),
            rStartup: Some(start_up),
            rShutdown: Some(finish),
            rDestroy: Some(finish),
            mydest: pg_sys::CommandDest::DestTuplestore,
        },
        scratch: scratch.value(),
        columns: None,
        start: &mut start,
        row: &mut row,
    };
    let dest = (&raw mut receiver).cast();
    let options = pg_sys::SPIExecuteOptions { read_only: true, dest, ..Default::default() };
    // SAFETY: the calls are in the order that SPI asks for, and the receiver outlives them. After
    // an error, the abort of the (sub)transaction closes the connection and puts the flag back.
    unsafe {
        pg_sys::SPI_connect();
        let was_read_only = std::ptr::replace(&raw mut pg_sys::XactReadOnly, true);
        let plan = pg_sys::SPI_prepare(query.as_ptr(), 0, std::ptr::null_mut());
        expect_one_select(plan);
        let status = pg_sys::SPI_execute_plan_extended(plan, &options);
        assert!(status >= 0, "the query could not be run: SPI status {status}");
        pg_sys::XactReadOnly = was_read_only;
        pg_sys::SPI_finish();
    }
}

/// # Safety
/// `plan` has just come from `SPI_prepare`.
unsafe fn expect_one_select(plan: pg_sys::SPIPlanPtr) {
    // SAFETY: an empty list is null, and these two lists hold pointers to what they are cast to.
    let reads_only = unsafe {
        let only = |list: *mut pg_sys::List| {
            list.as_ref().filter(|list| list.length == 1).map(|list| (*list.elements).ptr_value)
        };
        let source = only(pg_sys::SPI_plan_get_plan_sources(plan));
        let query =
            source.and_then(|source| only((*source.cast::<pg_sys::CachedPlanSource>()).query_list));
        query.map(|query| &*query.cast::<pg_sys::Query>()).is_some_and(|query| {
            query.commandType == pg_sys::CmdType::CMD_SELECT
                && !query.hasModifyingCTE
                && !query.hasForUpdate
        })
    };
    if !reads_only {
        let message = "the query must be one SELECT that neither changes nor locks rows";
        fail(Code::ERRCODE_INVALID_PARAMETER_VALUE, message, SHAPE_HINT);
    }
}

/// The executor hands each row straight to this, so no row is copied or kept.
#[repr(C)]
struct Receiver<'a> {
    base: pg_sys::DestReceiver,
    scratch: pg_sys::MemoryContext,
    columns: Option<Columns>,
    start: &'a mut dyn FnMut(Columns),
    row: &'a mut dyn FnMut(Id, Option<Point>),
}

#[pg_guard]
unsafe extern "C-unwind" fn start_up(
    this: *mut pg_sys::DestReceiver,
    _operation: c_int,
    description: pg_sys::TupleDesc,
) {
    // SAFETY: `this` is the first field of the `Receiver` in `read`, and the description is valid.
    let (this, columns) = unsafe { (&mut *this.cast::<Receiver>(), Columns::of(description)) };
    this.columns = Some(columns);
    (this.start)(columns);
}

#[pg_guard]
unsafe extern "C-unwind" fn receive(
    slot: *mut pg_sys::TupleTableSlot,
    this: *mut pg_sys::DestReceiver,
) -> bool {
    // SAFETY: `this` is as above. The slot has the two columns that `start_up` saw, and holds their
    // datums until this returns.
    unsafe {
        let this = &mut *this.cast::<Receiver>();
        let columns = this.columns.expect("the executor starts its receiver first");
        if (*slot).tts_nvalid < 2 {
            pg_sys::slot_getsomeattrs_int(slot, 2);
        }
        let [id, value] = *(*slot).tts_values.cast::<[Datum; 2]>();
        let [no_id, no_value] = *(*slot).tts_isnull.cast::<[bool; 2]>();
        if no_id {
            let hint = "Leave such rows out with WHERE, or give them an id.";
            fail(Code::ERRCODE_NULL_VALUE_NOT_ALLOWED, "the query returned a NULL id", hint);
        }
        let outer = std::ptr::replace(&raw mut pg_sys::CurrentMemoryContext, this.scratch);
        let value = (!no_value).then(|| Value::from_datum(columns.kind, value));
        (this.row)(
            Id { datum: id, base_type: columns.id_base_type },
            value.as_ref().map(Value::point),
        );
        pg_sys::CurrentMemoryContext = outer;
        if !(*this.scratch).isReset {
            pg_sys::MemoryContextReset(this.scratch);
        }
    }
    true
}

extern "C-unwind" fn finish(_: *mut pg_sys::DestReceiver) {}
