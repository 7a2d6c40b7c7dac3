//! How much of the directory is read before a bucket is chosen.

/// How many entries are ranked before the first is taken.
#[derive(Debug, Clone, Copy)]
pub struct Beam {
    pub anchors: usize,
    /// At each higher level.
    pub nodes: usize,
}

impl Beam {
    const LEAST: usize = 1024;
    /// Past so many buckets a beam widens, as their count to the power ¾. In many dimensions a
    /// node's middle is only a rough guide to its anchors, so a fixed beam could lose many rows.
    const WIDENS_FROM: f32 = 1024.0;
    /// The middle of a high node, which covers many clusters, is a rougher guide still.
    const NODES_PER_ANCHOR: usize = 4;

    pub fn widest(buckets: u32) -> Self {
        let root = (buckets as f32 / Self::WIDENS_FROM).max(1.0).sqrt();
        let anchors = (Self::LEAST as f32 * root * root.sqrt()) as usize;
        Self { anchors, nodes: anchors * Self::NODES_PER_ANCHOR }
    }

    /// Takes back the widening, as far as a `share` of the anchors is known to be enough.
    pub fn narrowed(self, share: f32) -> Self {
        let enough = (share * self.anchors as f32) as usize;
        Self { anchors: enough.max(Self::LEAST).min(self.anchors), ..self }
    }
}
