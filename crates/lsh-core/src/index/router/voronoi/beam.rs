//! How much of the directory is read before a bucket is chosen.

/// How many entries are ranked before the first is taken.
#[derive(Debug, Clone, Copy)]
pub struct Beam {
    pub centroids: usize,
    /// At each higher level.
    pub nodes: usize,
}

impl Beam {
    const LEAST: usize = 1024;
    /// Past so many buckets a beam widens, as their count to the power ¾. In many dimensions a
    /// node's centroid is only a rough guide to its centroids, so a fixed beam could lose many rows.
    const WIDENS_FROM: f32 = 1024.0;
    /// The centroid of a high node, which covers many clusters, is a rougher guide still.
    const NODES_PER_CENTROID: usize = 4;

    pub fn widest(buckets: u32) -> Self {
        let root = (buckets as f32 / Self::WIDENS_FROM).max(1.0).sqrt();
        let centroids = (Self::LEAST as f32 * root * root.sqrt()) as usize;
        Self { centroids, nodes: centroids * Self::NODES_PER_CENTROID }
    }

    /// Takes back the widening, as far as a `fraction` of the centroids is known to be enough.
    pub fn narrowed(self, fraction: f32) -> Self {
        let enough = (fraction * self.centroids as f32) as usize;
        Self { centroids: enough.max(Self::LEAST).min(self.centroids), ..self }
    }
}
