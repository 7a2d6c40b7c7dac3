//! The operators of tenant and filter columns.

/// The numbers are their strategies.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Operator {
    Less = 31,
    AtMost,
    Equal,
    AtLeast,
    Greater,
    Contains,
    Overlaps,
}

impl Operator {
    pub fn of(strategy: u16) -> Option<Self> {
        use Operator::*;
        let all = [Less, AtMost, Equal, AtLeast, Greater, Contains, Overlaps];
        all.into_iter().find(|operator| *operator as u16 == strategy)
    }
}
