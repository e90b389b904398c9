//! The baselines on a ring. A key belongs to the nodes whose points follow it.

use sojourn_stats::NodeId;

use crate::hash::draw;
use crate::map::Map;

/// For a node of weight 1, as in ketama and nginx. Shares then vary by about 8%.
const POINTS: f64 = 160.0;

#[derive(Clone, Debug)]
pub(super) struct Ring(Vec<(u64, NodeId)>);

impl Ring {
    pub fn hashed(map: &Map) -> Self {
        let mut points = Vec::new();
        for node in &map.nodes {
            let weight = (node.segment.length as f64 / map.unit as f64).min(sojourn_crds::MAX_WEIGHT);
            let (seed, count) = (draw(0, node.id.0.into()), (POINTS * weight).round().max(1.0) as u64);
            points.extend((0..count).map(|index| (draw(seed, index), node.id)));
        }
        points.sort_unstable();
        Self(points)
    }

    /// One point a node, in order and spaced by weight, so that a node shares keys with its neighbours alone.
    pub fn of_tokens(map: &Map) -> Self {
        let whole: u128 = map.nodes.iter().map(|node| u128::from(node.segment.length)).sum();
        let points = map.nodes.iter().scan(0, |so_far, node| {
            *so_far += u128::from(node.segment.length);
            Some(((*so_far * u128::from(u64::MAX) / whole) as u64, node.id))
        });
        Self(points.collect())
    }

    pub fn landing(&self, key_hash: u64, step: u64) -> NodeId {
        let place = draw(key_hash, 0);
        let first = self.0.partition_point(|(point, _)| *point < place);
        self.0[(first + step as usize) % self.0.len()].1
    }
}
