//! Walks over every directory and chain of an index, while others may write.

use super::Index;
use super::config::{self, Config};
use super::directory::{Directory, Located};
use super::router::Routing;
use super::storage::meta::Meta;
use super::storage::reader::Reader;
use super::storage::store::{Fault, Step, Store};
use crate::Result;
use crate::math::cancel;
use rustc_hash::FxHashSet;

impl<S: Store> Index<'_, S> {
    /// Shows `visit` the routing of the rows that have distances, if any, and then of the others.
    pub(super) fn each_part(&self, mut visit: impl FnMut(&Routing) -> Result<()>) -> Result<()> {
        if let Some(config) = Config::of(&Meta::read(self.store)?.settings)? {
            visit(&config.values)?;
        }
        visit(config::nulls())
    }
}

/// Shows `visit` each chain of a directory once, open but with no page held, each node before its
/// children. A chain that is replaced meanwhile is followed by those that replace it.
pub fn each_chain<S: Store>(
    directory: Directory<S>,
    mut visit: impl FnMut(&Located, &Reader<S>),
) -> Step<()> {
    let (mut reader, mut seen) = (Reader::new(directory.store), FxHashSet::default());
    let mut is_first_pass = true;
    directory.retry(|directory| {
        // Later passes do not sleep, or splits could keep ahead of them for ever.
        let (restful, mut outcome) = (std::mem::take(&mut is_first_pass), Ok(()));
        for chain in directory.list(|_| true)? {
            if !seen.insert(chain.link.id) {
                continue;
            }
            if restful {
                directory.store.rest()
            } else {
                cancel::check()
            }
            match reader.open(chain.link, directory.layout(chain.level), chain.level) {
                Err(stale @ Fault::Stale(_)) => {
                    seen.remove(&chain.link.id);
                    outcome = Err(stale);
                }
                opened => {
                    opened?;
                    reader.close();
                    visit(&chain, &reader);
                }
            }
        }
        outcome
    })
}
