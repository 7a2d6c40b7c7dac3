//! Recognises a distance, however it is spelled, and the arithmetic that is done on it.

use super::arithmetic::{Operation, Step};
use super::nodes::{binary_call, constant_number, float8_constant, unary_call};
use super::symbols::Role;
use lsh_core::Metric;
use pgrx::pg_sys::{self, Node, Oid};

/// No one writes more, and it bounds the recursion.
const MOST_STEPS: usize = 32;

#[derive(Clone, Copy, PartialEq)]
pub enum Author {
    PgLsh,
    Pgvector,
    /// `bit_count` of an exclusive or.
    Postgres,
}

#[derive(Clone, Copy)]
pub struct Distance {
    pub metric: Metric,
    pub author: Author,
    pub operands: [*mut Node; 2],
}

impl Distance {
    /// The distance, if the expression is nothing more.
    pub unsafe fn of(node: *mut Node) -> Option<Self> {
        // SAFETY: the node is an expression.
        unsafe { Formula::of(node) }.filter(|formula| formula.steps.is_empty()).map(|f| f.distance)
    }

    /// This distance's other operand, if it is measured as `order` is and from its left operand.
    pub unsafe fn centre_if_like(&self, order: &Self) -> Option<*mut Node> {
        let [a, b] = self.operands;
        // SAFETY: the operands are expressions.
        let is_key =
            |key: *mut Node| unsafe { pg_sys::equal(key.cast(), order.operands[0].cast()) };
        let found = [(a, b), (b, a)].into_iter().find(|(key, _)| is_key(*key));
        found.filter(|_| self.metric == order.metric).map(|(_, centre)| centre)
    }
}

pub struct Formula {
    pub distance: Distance,
    /// From the inside out. An operation that has no operand holds a constant that is not used.
    pub steps: Vec<(Operation, *mut Node)>,
}

impl Formula {
    pub unsafe fn of(node: *mut Node) -> Option<Self> {
        // SAFETY: the node is an expression.
        unsafe { Self::read(node, MOST_STEPS) }
    }

    /// The steps, given the value of each one's operand.
    pub fn with_operands(&self, operands: impl IntoIterator<Item = f64>) -> Vec<Step> {
        let steps = self.steps.iter().zip(operands);
        steps.map(|(&(operation, _), operand)| Step { operation, operand }).collect()
    }

    /// The steps, with 1 for each operand that is not a constant.
    pub unsafe fn likely_steps(&self) -> Vec<Step> {
        // SAFETY: the operands are expressions.
        self.with_operands(
            self.steps.iter().map(|s| unsafe { constant_number(s.1) }.unwrap_or(1.0)),
        )
    }

    fn then(mut self, operation: Operation, operand: *mut Node) -> Self {
        self.steps.push((operation, operand));
        self
    }

    unsafe fn then_constant(self, operation: Operation, operand: f64) -> Self {
        // SAFETY: the node is made in the memory of the plan.
        self.then(operation, unsafe { float8_constant(operand) })
    }

    unsafe fn read(node: *mut Node, depth: usize) -> Option<Self> {
        let depth = depth.checked_sub(1)?;
        // SAFETY: the node and its arguments are expressions.
        unsafe {
            if let Some((function, argument)) = unary_call(node) {
                return Self::read_unary(function, argument, depth);
            }
            let (function, operands) = binary_call(node)?;
            if let Some(operations) = operations_of(function) {
                return Self::read_binary(operations, operands, depth);
            }
            let bare = |metric, author| Self::bare(metric, author, operands);
            let product = |author| {
                bare(Metric::InnerProduct, author).then_constant(Operation::Multiply, -1.0)
            };
            match Role::of(function)? {
                Role::Distance(metric) => Some(bare(metric, Author::PgLsh)),
                Role::PgvectorDistance(metric) => Some(bare(metric, Author::Pgvector)),
                Role::InnerProduct => Some(product(Author::PgLsh)),
                Role::PgvectorInnerProduct => Some(product(Author::Pgvector)),
                _ => None,
            }
        }
    }

    fn bare(metric: Metric, author: Author, operands: [*mut Node; 2]) -> Self {
        Self { distance: Distance { metric, author, operands }, steps: Vec::new() }
    }

    unsafe fn read_unary(function: Oid, argument: *mut Node, depth: usize) -> Option<Self> {
        use pg_sys::*;
        // SAFETY: the argument is an expression.
        unsafe {
            let (operation, operand) = match function.to_u32() {
                F_BIT_COUNT_BIT => {
                    return Some(Self::bare(Metric::Hamming, Author::Postgres, xored(argument)?));
                }
                F_FLOAT8_FLOAT4 | F_FLOAT8_INT8 => return Self::read(argument, depth),
                F_FLOAT8UM | F_FLOAT4UM | F_INT8UM => (Operation::Multiply, -1.0),
                F_FLOAT4_FLOAT8 => (Operation::Narrow, 1.0),
                F_DSQRT | F_SQRT_FLOAT8 => (Operation::Sqrt, 1.0),
                F_DEXP | F_EXP_FLOAT8 => (Operation::Exp, 1.0),
                F_DLOG1 | F_LN_FLOAT8 => (Operation::Ln, 1.0),
                _ => return None,
            };
            Some(Self::read(argument, depth)?.then_constant(operation, operand))
        }
    }

    unsafe fn read_binary(call: Operations, [a, b]: [*mut Node; 2], depth: usize) -> Option<Self> {
        let sides = [(a, b, Some(call.on_left)), (b, a, call.on_right)];
        // SAFETY: both arguments are expressions.
        sides.into_iter().find_map(|(inner, operand, operation)| unsafe {
            let (operation, formula) = (operation?, Self::read(inner, depth)?);
            // Adding 0 is how a query asks for no index.
            let opts_out = matches!(operation, Operation::Add | Operation::Subtract)
                && constant_number(operand) == Some(0.0);
            let varies = pg_sys::contain_var_clause(operand)
                || pg_sys::contain_window_function(operand)
                || pg_sys::contain_agg_clause(operand)
                || pg_sys::expression_returns_set(operand);
            if opts_out || varies {
                return None;
            }
            let formula = formula.then(operation, operand);
            Some(if call.narrows { formula.then_constant(Operation::Narrow, 1.0) } else { formula })
        })
    }
}

/// What a function of two numbers does to the one on its left, and to the one on its right.
#[derive(Clone, Copy)]
struct Operations {
    on_left: Operation,
    on_right: Option<Operation>,
    /// Whether the result is a `float4`.
    narrows: bool,
}

/// The integer functions are those whose results a `float8` holds exactly.
fn operations_of(function: Oid) -> Option<Operations> {
    use Operation::*;
    use pg_sys::*;
    let (on_left, on_right) = match function.to_u32() {
        F_FLOAT8PL | F_FLOAT84PL | F_FLOAT48PL | F_FLOAT4PL | F_INT84PL | F_INT48PL => {
            (Add, Some(Add))
        }
        F_FLOAT8MI | F_FLOAT84MI | F_FLOAT48MI | F_FLOAT4MI | F_INT84MI | F_INT48MI => {
            (Subtract, Some(SubtractFrom))
        }
        F_FLOAT8MUL | F_FLOAT84MUL | F_FLOAT48MUL | F_FLOAT4MUL => (Multiply, Some(Multiply)),
        F_FLOAT8DIV | F_FLOAT84DIV | F_FLOAT48DIV | F_FLOAT4DIV => (Divide, Some(DivideInto)),
        F_DPOW | F_POW_FLOAT8_FLOAT8 | F_POWER_FLOAT8_FLOAT8 => (Power, None),
        _ => return None,
    };
    let narrows = [F_FLOAT4PL, F_FLOAT4MI, F_FLOAT4MUL, F_FLOAT4DIV].contains(&function.to_u32());
    Some(Operations { on_left, on_right, narrows })
}

/// The operands of `a # b` on bit strings, or of `(a # b)::bit(64)` on `bigint`.
unsafe fn xored(bits: *mut Node) -> Option<[*mut Node; 2]> {
    // SAFETY: the node and its arguments are expressions.
    unsafe {
        let arguments = |node, wanted: u32| {
            binary_call(node).filter(|call| call.0.to_u32() == wanted).map(|call| call.1)
        };
        let whole_bigint = |node| {
            let [word, width] = arguments(node, pg_sys::F_BIT_INT8_INT4)?;
            (constant_number(width) == Some(64.0)).then_some(word)
        };
        match whole_bigint(bits) {
            Some(word) => arguments(word, pg_sys::F_INT8XOR),
            None => Some(arguments(bits, pg_sys::F_BITXOR)?.map(|x| whole_bigint(x).unwrap_or(x))),
        }
    }
}
