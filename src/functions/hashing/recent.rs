//! Keeps the hashes last drawn in this connection, since drawing them costs far more than a call.

use std::collections::VecDeque;
use std::rc::Rc;

const MOST_KEPT: usize = 16;
/// The newest entry is kept even if it alone is larger.
const MOST_BYTES: usize = 32 << 20;

/// Entries with their sizes, oldest first.
pub struct Recent<K, V>(VecDeque<(K, Rc<V>, usize)>);

impl<K: PartialEq, V> Recent<K, V> {
    pub const fn new() -> Self {
        Self(VecDeque::new())
    }

    /// `make` gives the value's size in bytes, and the value.
    pub fn get(
        &mut self,
        key: K,
        make: impl FnOnce() -> lsh_core::Result<(usize, V)>,
    ) -> lsh_core::Result<Rc<V>> {
        if let Some((_, value, _)) = self.0.iter().find(|entry| entry.0 == key) {
            return Ok(Rc::clone(value));
        }
        let (bytes, value) = make()?;
        let value = Rc::new(value);
        let kept_bytes = |kept: &Self| kept.0.iter().map(|entry| entry.2).sum::<usize>();
        while (self.0.len() == MOST_KEPT || kept_bytes(self) + bytes > MOST_BYTES)
            && self.0.pop_front().is_some()
        {}
        self.0.push_back((key, Rc::clone(&value), bytes));
        Ok(value)
    }
}
