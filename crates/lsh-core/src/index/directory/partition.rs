//! The root page of a *partition*: the directory that one large tenant has to itself.
//!
//! It is a chain of one record, which holds what the metapage holds for the index's own directory.
//! The directory of tenants links to it in place of a bucket.

use crate::Result;
use crate::index::storage::chain::{self, Editor};
use crate::index::storage::layout::{Header, Layout, Rows, Widths};
use crate::index::storage::link::Link;
use crate::index::storage::meta::{Ids, MAX_HEIGHT, Root, StoredCalibration};
use crate::index::storage::reader::Reader;
use crate::index::storage::store::{Step, Store, damaged};
use bytemuck::{Pod, Zeroable};
use std::sync::LazyLock;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct RootRecord {
    pub root: Root,
    /// Counts the partition's switches.
    pub version: u64,
    pub calibration: StoredCalibration,
}

pub fn layout() -> &'static Layout {
    static LAYOUT: LazyLock<Layout> = LazyLock::new(|| {
        Layout::new(Widths { record: size_of::<RootRecord>(), ..Widths::default() }, 1)
    });
    &LAYOUT
}

impl RootRecord {
    /// Writes a new root page.
    pub fn write<S: Store>(&self, store: &S, ids: &mut Ids) -> Result<Link> {
        let mut rows = Rows::new(layout());
        rows.push(bytemuck::bytes_of(self));
        let link = chain::write(store, layout(), ids.take(store)?, Header::default(), &[], &rows)?;
        Ok(Link { revision: Link::PARTITION, ..link })
    }

    pub fn read<S: Store>(store: &S, link: Link) -> Step<Self> {
        let mut reader = Reader::new(store);
        reader.open(link, layout(), 0)?;
        let bytes = reader.bytes(layout().record_address(0), size_of::<Self>())?;
        let record: Self = bytemuck::pod_read_unaligned(bytes);
        if record.root.height > MAX_HEIGHT {
            return Err(damaged(link.head, "its directory is impossibly high").into());
        }
        Ok(record)
    }

    /// Changes a root page in one record.
    pub fn update<S: Store>(store: &S, link: Link, change: impl FnOnce(&mut Self)) -> Step<()> {
        let (mut editor, at) =
            (Editor::open(store, link, layout(), 0)?, layout().record_address(0));
        let mut record = bytemuck::pod_read_unaligned(&editor.head()[at..][..size_of::<Self>()]);
        change(&mut record);
        editor.put(at, bytemuck::bytes_of(&record));
        Ok(editor.commit()?)
    }
}
