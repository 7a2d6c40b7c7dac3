//! Turns the core's errors into PostgreSQL's.

use lsh_core::Error;
use pgrx::pg_sys::panic::ErrorReport;
use pgrx::{PgLogLevel, PgSqlErrorCode as Code};

const LONGEST_MESSAGE: usize = 2000;
const MEMORY_HINT: &str =
    "Lower maintenance_work_mem, work_mem or lsh.join_memory, or give the server more memory.";

/// Ends the statement with an error. An empty `hint` is left out.
#[cold]
pub fn fail(code: Code, message: impl Into<String>, hint: &str) -> ! {
    // A message may quote a user's text, and one too long for palloc would abort the process.
    let mut message: String = message.into();
    message.truncate(message.floor_char_boundary(LONGEST_MESSAGE));
    let report = ErrorReport::new(code, message, "pg_lsh");
    let report = if hint.is_empty() { report } else { report.set_hint(hint) };
    report.report(PgLogLevel::ERROR);
    unreachable!("an ERROR does not return")
}

/// Ends the statement with `error` under its SQLSTATE.
#[cold]
pub fn raise(error: Error, hint: &str) -> ! {
    let code = match error {
        Error::Parameter(_) => Code::ERRCODE_INVALID_PARAMETER_VALUE,
        Error::Data(_) => Code::ERRCODE_DATA_EXCEPTION,
        Error::Text(_) => Code::ERRCODE_INVALID_TEXT_REPRESENTATION,
        Error::Binary(_) => Code::ERRCODE_INVALID_BINARY_REPRESENTATION,
        Error::Overflow(_) => Code::ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
        Error::Limit(_) => Code::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
        Error::Damaged(_) => Code::ERRCODE_INDEX_CORRUPTED,
        Error::Unsupported(_) => Code::ERRCODE_FEATURE_NOT_SUPPORTED,
        Error::OutOfMemory => Code::ERRCODE_OUT_OF_MEMORY,
    };
    let hint = if hint.is_empty() && error == Error::OutOfMemory { MEMORY_HINT } else { hint };
    fail(code, error.to_string(), hint)
}

pub trait OrRaise<T> {
    /// The value, or the end of the statement.
    fn or_raise(self) -> T;
}

impl<T> OrRaise<T> for lsh_core::Result<T> {
    #[inline]
    fn or_raise(self) -> T {
        self.unwrap_or_else(|error| raise(error, ""))
    }
}
