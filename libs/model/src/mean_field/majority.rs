//! A write's latency: the time until a majority of its replicas have each queued and served it.

use super::DiskPath;
use crate::Delay;

#[derive(Clone, Debug)]
pub struct WritePath {
    /// Of all requests.
    pub share: f64,
    pub copies: u32,
    /// How alike the replicas' waits are: 0 if they are independent, 1 if they are equal.
    pub likeness: f64,
    /// For each group of disks: its share of the copies, and a write's service time there.
    pub groups: Vec<(f64, Delay)>,
}

/// The chance that a majority of `copies` independent trials succeed.
fn of_majority(copies: u32, chance: f64) -> f64 {
    let (mut ways, mut sum) = (1.0, 0.0);
    for failures in 0..copies.div_ceil(2) {
        sum += ways * chance.powi((copies - failures) as i32) * (1.0 - chance).powi(failures as i32);
        ways *= f64::from(copies - failures) / f64::from(failures + 1);
    }
    sum
}

impl WritePath {
    /// The share of writes within some seconds, for disks in the order of `groups`.
    pub fn distribution(&self, overhead: Delay) -> impl Fn(&[DiskPath], f64) -> f64 + use<> {
        let Self { copies, likeness, groups, .. } = self.clone();
        let deciding =
            |(share, service): &(f64, Delay)| (*share, service.reshaped(|part| of_majority(copies, part)));
        let (deciding, outline) = (groups.iter().map(deciding).collect::<Vec<_>>(), overhead.outline());
        move |disks, seconds| {
            let one = |groups: &[(f64, Delay)], left: f64| -> f64 {
                let at = |((share, service), path): (&(f64, Delay), &DiskPath)| {
                    share
                        * (path.write_waits().none() * service.within(left)
                            + path.write_waits().some_served_within(service, left))
                };
                groups.iter().zip(disks).map(at).sum()
            };
            let within = |left| {
                likeness * one(&deciding, left)
                    + (1.0 - likeness) * of_majority(copies, one(&groups, left).min(1.0))
            };
            outline.iter().map(|(time, share)| share * within(seconds - time)).sum()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_majority_is_more_than_half() {
        let chances = [1, 2, 3, 4].map(|copies| of_majority(copies, 0.25));
        assert_eq!(chances, [0.25, 0.0625, 0.15625, 0.05078125]);
    }
}
