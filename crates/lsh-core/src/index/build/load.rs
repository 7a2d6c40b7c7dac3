//! Hands a build's sorted entries to the router, which writes them as buckets.

use crate::Result;
use crate::index::config::Config;
use crate::index::directory::Directory;
use crate::index::router::{SortKey, Trained};
use crate::index::storage::meta::{Ids, Meta};
use crate::index::storage::store::Store;

pub struct Loader<'a, S: Store> {
    store: &'a S,
    config: Config,
    trained: Box<dyn Trained<S> + 'a>,
    ids: Ids,
    /// As it is before the directory is planted.
    meta: Meta,
}

impl<'a, S: Store> Loader<'a, S> {
    pub(super) fn new(
        store: &'a S,
        config: Config,
        trained: Box<dyn Trained<S> + 'a>,
    ) -> Result<Self> {
        Ok(Self { store, config, trained, ids: Ids::default(), meta: Meta::read(store)? })
    }

    /// About the size of an entry.
    pub fn entry_bytes(&self) -> usize {
        self.config.values.format.of_partitions().bucket.layout.widths.row()
    }

    /// Takes the next entries, in order of key.
    pub fn add(&mut self, key: SortKey, entries: &[u8]) -> Result<()> {
        let directory = Directory::at(self.store, &self.config.values.format, &self.meta);
        self.trained.add(&directory, &mut self.ids, key, entries)
    }

    /// Writes the last bucket and the directory. Then calibrates.
    pub fn finish(mut self) -> Result<()> {
        let directory = Directory::at(self.store, &self.config.values.format, &self.meta);
        self.trained.finish(directory, &mut self.ids)
    }
}
