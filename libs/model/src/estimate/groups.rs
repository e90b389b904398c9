//! Uneven load and unequal nodes, as a few groups of like disks.

use serde::{Deserialize, Serialize};
use sojourn_crds::Invalid;
use sojourn_stats::NodeWork;

/// Disks that are about equally busy.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DiskGroup {
    /// Of all disks.
    pub share: f64,
    /// One disk's reads, as a multiple of the mean.
    pub load: f64,
    /// Their service time, as a multiple of the calibration's.
    pub slowness: f64,
}

impl Default for DiskGroup {
    fn default() -> Self {
        Self { share: 1.0, load: 1.0, slowness: 1.0 }
    }
}

impl DiskGroup {
    /// Whether these disks are slow enough for routing to treat them differently.
    pub(crate) fn is_slow(&self) -> bool {
        self.slowness > 1.2
    }

    pub(crate) fn validate_all(groups: &[Self]) -> Result<(), Invalid> {
        for (index, group) in groups.iter().enumerate() {
            Invalid::unless_within(&format!("groups[{index}].share"), group.share, 1e-6..=1.0)?;
            Invalid::unless_within(&format!("groups[{index}].load"), group.load, 0.0..=1e6)?;
            Invalid::unless_within(&format!("groups[{index}].slowness"), group.slowness, 1e-4..=1e6)?;
        }
        let shares: f64 = groups.iter().map(|group| group.share).sum();
        if (shares - 1.0).abs() > 1e-3 || groups.len() > 64 || groups.iter().all(|group| group.load == 0.0) {
            return Err(Invalid::new(
                "groups",
                "give 1 to 64 groups whose shares sum to 1, and some of them a load",
            ));
        }
        Ok(())
    }
}

/// One disk's reads, and its node's service times.
#[derive(Clone, Copy, Debug, Default)]
pub struct DiskLoad {
    /// In a time that is the same for all disks.
    pub reads: f64,
    /// How many service times were taken, and their sum in seconds.
    pub timed: f64,
    pub busy: f64,
}

impl DiskLoad {
    /// The disks of a node that has `disks` of them. Where reads were not counted by disk, they share evenly.
    pub fn of(work: &NodeWork, disks: u32) -> impl Iterator<Item = Self> + '_ {
        let (timed, busy) = (work.disk_service.count() as f64, work.disk_service.sum_seconds());
        let reads = move |disk: usize| match &work.jobs_by_disk[..] {
            [] => work.disk_jobs() as f64 / f64::from(disks),
            counts => counts.get(disk).map_or(0.0, |count| *count as f64),
        };
        (0..disks as usize).map(move |disk| Self { reads: reads(disk), timed, busy })
    }
}

const MOST_GROUPS: usize = 6;

/// The groups, each with its members' indices. `variation` is the service time's variance over its
/// squared mean. Differences that chance explains are removed, since the queue model adds them itself.
pub fn group_disks(disks: &[DiskLoad], variation: f64) -> Vec<(DiskGroup, Vec<usize>)> {
    if disks.is_empty() {
        return vec![(DiskGroup::default(), Vec::new())];
    }
    let sum = |part: fn(&DiskLoad) -> f64| disks.iter().map(part).sum::<f64>();
    let (reads, service) =
        (sum(|disk| disk.reads) / disks.len() as f64, sum(|disk| disk.busy) / sum(|disk| disk.timed));
    let loads = shrunk(disks.iter().map(|disk| (disk.reads / reads, reads.recip())));
    let slowness =
        shrunk(disks.iter().map(|disk| (disk.busy / disk.timed / service, variation.max(1e-4) / disk.timed)));

    let busyness = |disk: usize| loads[disk] * slowness[disk];
    let mut order: Vec<_> = (0..disks.len()).collect();
    order.sort_by(|a, b| busyness(*a).total_cmp(&busyness(*b)));
    let features: Vec<_> = order.iter().map(|disk| [busyness(*disk), 0.3 * slowness[*disk].ln()]).collect();
    let mut cuts = vec![0, disks.len()];
    while cuts.len() <= MOST_GROUPS {
        let best = cuts.windows(2).filter_map(|ends| best_cut(&features, ends[0], ends[1]));
        // A cut has to explain a spread of 2% over the cluster, which moves no share by much.
        match best.max_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((cut, gain)) if gain > 4e-4 * disks.len() as f64 => {
                cuts.insert(cuts.partition_point(|c| *c < cut), cut)
            }
            _ => break,
        }
    }

    if cuts.len() == 2 {
        return vec![(DiskGroup::default(), order)];
    }
    let mean_load = loads.iter().sum::<f64>() / disks.len() as f64;
    let group = |ends: &[usize]| {
        let members = order[ends[0]..ends[1]].to_vec();
        let load: f64 = members.iter().map(|disk| loads[*disk]).sum();
        let work: f64 = members.iter().map(|disk| busyness(*disk)).sum();
        let group = DiskGroup {
            share: members.len() as f64 / disks.len() as f64,
            load: load / (mean_load * members.len() as f64),
            slowness: if load > 0.0 { work / load } else { 1.0 },
        };
        (group, members)
    };
    cuts.windows(2).map(group).collect()
}

/// Pulls ratios, each given with its sampling variance, towards 1 until only the spread beyond chance
/// is left. One that could not be measured becomes 1.
fn shrunk(ratios: impl Iterator<Item = (f64, f64)> + Clone) -> Vec<f64> {
    let known = |(ratio, noise): &(f64, f64)| ratio.is_finite() && noise.is_finite();
    let (mut surprise, mut precision, mut count) = (0.0, 0.0, 0.0_f64);
    for (ratio, noise) in ratios.clone().filter(known) {
        surprise += (ratio - 1.0).powi(2) / noise;
        precision += noise.recip();
        count += 1.0;
    }
    let real = if count > 1.0 { ((surprise - (count - 1.0)) / precision).max(0.0) } else { 0.0 };
    let shrink = |(ratio, noise): (f64, f64)| {
        let kept = if (ratio - 1.0).powi(2) > 16.0 * noise { 1.0 } else { (real / (real + noise)).sqrt() };
        1.0 + kept * (ratio - 1.0)
    };
    ratios.map(|pair| if known(&pair) { shrink(pair) } else { 1.0 }).collect()
}

/// Where to cut `start..end` in two so that most of its variance is explained, and how much is.
fn best_cut(features: &[[f64; 2]], start: usize, end: usize) -> Option<(usize, f64)> {
    let add = |sum: [f64; 2], next: &[f64; 2]| [sum[0] + next[0], sum[1] + next[1]];
    let whole = features[start..end].iter().fold([0.0; 2], add);
    let mut left = [0.0; 2];
    let gains = (start + 1..end).map(|cut| {
        left = add(left, &features[cut - 1]);
        let (below, above) = ((cut - start) as f64, (end - cut) as f64);
        let gap = |axis: usize| (left[axis] / below - (whole[axis] - left[axis]) / above).powi(2);
        (cut, (gap(0) + gap(1)) * below * above / (below + above))
    });
    gains.max_by(|a, b| a.1.total_cmp(&b.1))
}
