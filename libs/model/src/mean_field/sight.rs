//! What one access point sees of a disk's queue.
//!
//! It counts each job there with some chance, and a Poisson number of requests that are not there at all:
//! those at the node's other disks, in the network or at the origin.

use sojourn_crds::Selection;

use super::rivals::Rivals;
use super::routing::{Setting, tails_of};
use crate::Layout;

/// Deeper queues are seen as if they were this deep, which bounds the work.
const DEEPEST: usize = 12;
/// Likewise for the mean count of requests that are elsewhere.
const MOST_CLUTTER: f64 = 12.0;
/// A smaller mean count than this changes nothing that shows.
const LEAST_CLUTTER: f64 = 0.03;

#[derive(Clone, Debug)]
pub struct Sight {
    access_points: f64,
    /// Whether replies report the queue, as C3's do.
    feedback: bool,
    other_disks: f64,
    disk_ratio: f64,
    elsewhere: f64,
    scratch: [Vec<f64>; 4],
}

impl Sight {
    pub fn new(layout: &Layout, &Setting { disks, disk_ratio, elsewhere, .. }: &Setting) -> Self {
        Self {
            access_points: f64::from(layout.access_points.max(1)),
            feedback: !matches!(layout.selection, Selection::LeastOutstanding | Selection::TwoChoices),
            other_disks: f64::from(disks.max(1) - 1),
            disk_ratio,
            elsewhere,
            scratch: Default::default(),
        }
    }

    /// The chance that a job is counted, and the mean count of other requests, when a disk holds `jobs` on average.
    fn blur(&self, jobs: f64) -> (f64, f64) {
        let own = self.access_points.recip();
        // The router keeps a node's total even, so its other disks are busiest when this one is not. That
        // hides as much of this one as their own jobs do.
        let clutter = own * (self.elsewhere + 2.0 * self.other_disks * jobs);
        if !self.feedback {
            return (own, clutter);
        }
        let replies = own * jobs * (1.0 + self.other_disks) / self.disk_ratio.max(1e-9);
        let fresh = replies / (1.0 + replies);
        (own + (1.0 - own) * fresh, clutter + own * (1.0 - own) * (1.0 - fresh) * jobs)
    }

    /// Fills in the share of reads that join each level or a higher one. False if the view is perfect.
    pub(super) fn joining(
        &mut self,
        first: usize,
        shares: &[f64],
        rivals: &Rivals,
        joining: &mut [f64],
    ) -> bool {
        let (first, whole) = (first.min(DEEPEST), shares.iter().sum::<f64>());
        let jobs = (first..).zip(shares).map(|(jobs, share)| jobs as f64 * share).sum::<f64>() / whole;
        let (counted, clutter) = self.blur(jobs);
        if counted == 1.0 && clutter < LEAST_CLUTTER {
            return false;
        }
        let [own, others, seen, tails] = &mut self.scratch;
        poisson(clutter.min(MOST_CLUTTER), others);

        // The distribution of the jobs counted, by Horner's rule on its generating function.
        own.clear();
        if counted < 1.0 {
            for share in shares.iter().rev().chain(std::iter::repeat_n(&0.0, first)) {
                own.push(0.0);
                let mut below = 0.0;
                own.iter_mut().for_each(|ours| {
                    *ours = (1.0 - counted) * *ours + counted * std::mem::replace(&mut below, *ours)
                });
                own[0] += share;
            }
        } else {
            own.extend(shares);
        }
        seen.clear();
        seen.resize(own.len() + others.len() - 1, 0.0);
        for (count, chance) in others.iter().enumerate() {
            seen[count..].iter_mut().zip(&*own).for_each(|(seen, own)| *seen += chance * own);
        }

        // How often a node wins, by what is seen of it; then the same steps backwards.
        tails_of(seen, tails);
        let mut reached = 1.0;
        for (wins, pair) in seen.iter_mut().zip(tails.windows(2)) {
            let won = std::mem::replace(&mut reached, rivals.all_among(pair[1])) - reached;
            *wins = if pair[0] > pair[1] { won / (pair[0] - pair[1]) } else { 0.0 };
        }
        for (count, wins) in own.iter_mut().enumerate() {
            *wins = others.iter().zip(&seen[count..]).map(|(chance, wins)| chance * wins).sum();
        }
        if counted < 1.0 {
            for jobs in 0..own.len() {
                if let Some(index) = jobs.checked_sub(first) {
                    joining[index] = own[0];
                }
                (1..own.len() - jobs)
                    .for_each(|count| own[count - 1] += counted * (own[count] - own[count - 1]));
            }
        } else {
            joining.copy_from_slice(own);
        }
        let mut above = 0.0;
        for (joining, share) in joining.iter_mut().zip(shares).rev() {
            above += *joining * share / whole;
            *joining = above;
        }
        true
    }
}

fn poisson(mean: f64, chances: &mut Vec<f64>) {
    let (mut chance, mut left) = ((-mean).exp(), 1.0);
    chances.clear();
    while left - chance > 1e-3 {
        chances.push(chance);
        left -= chance;
        chance *= mean / chances.len() as f64;
    }
    chances.push(left);
}
