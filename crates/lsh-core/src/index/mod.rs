//! The index, over any store of pages.
