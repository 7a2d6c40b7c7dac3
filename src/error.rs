//! Turns the core's errors into PostgreSQL's.

use lsh_core::Error;
use pgrx::pg_sys::panic::ErrorReport;
use pgrx::{PgLogLevel, PgSqlErrorCode as Code};

const LONGEST_MESSAGE: usize = 2000;

/// Hints for the commonest errors of the core, each found by words of its message. The first match holds.
const SPECIFIC_HINTS: [(&str, &str); 8] = [
    ("invalid vector", "Write a vector as [1,2.5,3]. From NumPy, send array.tolist()."),
    (
        "invalid bit string",
        "Write a bit string as 0101, or in hex as xF0 or bitstring_from_hex('f0').",
    ),
    ("invalid binary", "Check that the client sends the binary form of this type, or send text."),
    (
        "expected ",
        "Values of one column, index or comparison must have one size. Is this one from another model?",
    ),
    ("is not allowed in a vector", "Use a finite number, or NULL for the whole vector."),
    ("must have at least 1", "Use NULL for a missing value."),
    ("a vector cannot have more than", "Reduce the dimensions before you store the vector."),
    ("have different parameters", "Make both sketches with the same arguments and seed."),
];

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

/// Sends the client a notice.
#[cold]
pub fn notify(message: impl Into<String>, hint: &str) {
    let report = ErrorReport::new(Code::ERRCODE_SUCCESSFUL_COMPLETION, message.into(), "pg_lsh");
    report.set_hint(hint).report(PgLogLevel::NOTICE);
}

/// Ends the statement with `error` under its SQLSTATE. An empty `hint` stands for the usual one.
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
    fail(code, error.to_string(), if hint.is_empty() { usual_hint(&error) } else { hint })
}

fn usual_hint(error: &Error) -> &'static str {
    let specific_or = |general| {
        let message = error.to_string();
        let found = SPECIFIC_HINTS.into_iter().find(|(words, _)| message.contains(words));
        found.map_or(general, |(_, hint)| hint)
    };
    match error {
        Error::Parameter(_) => {
            specific_or("Change that argument or option. The pg_lsh manual gives its range.")
        }
        Error::Data(_) => specific_or("Correct the value, or leave out its row with WHERE."),
        Error::Text(_) => specific_or("Pass the text exactly as PostgreSQL printed it."),
        Error::Binary(_) => specific_or("Pass the bytes exactly as PostgreSQL returned them."),
        Error::Overflow(_) => "Scale the values down, or change the arguments that magnify them.",
        Error::Limit(_) => {
            specific_or("Ask for less: shorter values, fewer rows or less accuracy.")
        }
        Error::Damaged(_) => "REINDEX the index.",
        Error::Unsupported(_) => "A newer release of pg_lsh wrote this. Install that release.",
        Error::OutOfMemory => {
            "Lower maintenance_work_mem, work_mem or lsh.join_memory, or give the server more memory."
        }
    }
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
