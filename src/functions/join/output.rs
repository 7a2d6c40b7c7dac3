//! The rows that a join function returns.
#![allow(unsafe_code)]

use pgrx::pg_sys::{self, Datum, FunctionCallInfo, Oid, ReturnSetInfo};

/// The result, which the server holds in `work_mem` and then in a temporary file.
///
/// A function must make this even to return no rows, or the server reads its void result as a row.
pub struct Output {
    rows: *mut pg_sys::Tuplestorestate,
    description: pg_sys::TupleDesc,
}

impl Output {
    pub fn new(call: FunctionCallInfo) -> Self {
        // SAFETY: `call` is the running call. The server raises an error unless it can take a set,
        // and otherwise fills in its result.
        unsafe {
            pg_sys::InitMaterializedSRF(call, 0);
            let result = &*(*call).resultinfo.cast::<ReturnSetInfo>();
            Self { rows: result.setResult, description: result.setDesc }
        }
    }

    /// The type of the first column, which is an id.
    pub fn first_type(&self) -> Oid {
        // SAFETY: the description lasts as long as the query.
        unsafe { pg_sys::SPI_gettypeid(self.description, 1) }
    }

    /// Adds a row of the types that the function's SQL declares.
    pub fn push<const COLUMNS: usize>(&mut self, mut values: [Datum; COLUMNS]) {
        let mut nulls = [false; COLUMNS];
        // SAFETY: there is a value for each column, and the row is copied.
        unsafe {
            assert_eq!((*self.description).natts as usize, COLUMNS);
            pg_sys::tuplestore_putvalues(
                self.rows,
                self.description,
                values.as_mut_ptr(),
                nulls.as_mut_ptr(),
            );
        }
    }

    pub fn push_pair(&mut self, [a, b]: [Datum; 2], distance: f64) {
        self.push([a, b, distance.to_bits().into()]);
    }
}
