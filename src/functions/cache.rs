//! Keeps what a seeded function has drawn, for the life of the connection.
//!
//! `fn_extra` would not do: each single-row INSERT would draw its generated column's matrix again.

use std::cell::RefCell;
use std::rc::Rc;

const MAX_ENTRIES: usize = 16;

struct CacheEntry<K, V> {
    key: K,
    value: Rc<V>,
    bytes: usize,
}

pub struct DrawCache<K, V> {
    /// The most recently used is first.
    entries: RefCell<Vec<CacheEntry<K, V>>>,
    /// The newest entry is kept whatever its size, which the core limits.
    max_bytes: usize,
}

impl<K: PartialEq, V> DrawCache<K, V> {
    pub const fn new(max_bytes: usize) -> Self {
        Self { entries: RefCell::new(Vec::new()), max_bytes }
    }

    /// The value for `key`. If there is none, `make` gives it, with its size in bytes.
    pub fn get(&self, key: K, make: impl FnOnce() -> (V, usize)) -> Rc<V> {
        let found = self.entries.borrow().iter().position(|entry| entry.key == key);
        if let Some(position) = found {
            let mut entries = self.entries.borrow_mut();
            entries[..=position].rotate_right(1);
            return Rc::clone(&entries[0].value);
        }
        let (value, bytes) = make();
        let mut entries = self.entries.borrow_mut();
        let mut total = bytes;
        entries.truncate(MAX_ENTRIES - 1);
        entries.retain(|entry| {
            total += entry.bytes;
            total <= self.max_bytes
        });
        entries.insert(0, CacheEntry { key, value: Rc::new(value), bytes });
        Rc::clone(&entries[0].value)
    }
}
