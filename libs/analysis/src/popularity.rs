//! How unevenly the keys are asked for.

use serde::Serialize;

use crate::fit::{ladder, root};

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Popularity {
    /// Independent Zipf draws with this exponent, over `zipf_objects`, would be expected to touch as many keys
    /// as the trace does, and to put two requests on one key as often.
    pub zipf_exponent: f64,
    pub zipf_objects: u64,
    /// The shares of the requests that go to the most popular hundredth and tenth of the keys.
    pub top_hundredth: f64,
    pub top_tenth: f64,
    /// The share of the keys that are asked for once.
    pub asked_once: f64,
    /// Rank from 1, and requests.
    pub by_rank: Vec<(u64, u64)>,
}

impl Popularity {
    /// Where hardly a key repeats, the trace cannot tell how many more objects there are.
    const MOST_OBJECTS_PER_KEY: f64 = 20.0;

    /// From the requests for each key, of which there is at least one.
    pub(crate) fn of(mut counts: Vec<u64>) -> Self {
        counts.retain(|count| *count > 0);
        counts.sort_unstable_by(|a, b| b.cmp(a));
        let (keys, requests) = (counts.len() as f64, counts.iter().sum::<u64>() as f64);
        let top = |part: usize| counts[..counts.len().div_ceil(part)].iter().sum::<u64>() as f64 / requests;
        // The chance that two requests are for one key. Unlike a line through the ranks, it has no sampling bias.
        let pairs = counts.iter().map(|count| *count as f64 * (*count - 1) as f64).sum::<f64>();
        let coincidence = pairs / (requests * (requests - 1.0)).max(1.0);
        let exponent_for = |objects| {
            root(0.0, 4.0, |exponent| over_zipf(objects, exponent, |share| share * share) - coincidence)
        };
        let touched =
            |objects| over_zipf(objects, exponent_for(objects), |share| 1.0 - (-requests * share).exp());
        let objects =
            root(keys, keys * Self::MOST_OBJECTS_PER_KEY, |objects| touched(objects) - keys).round();
        Self {
            zipf_exponent: exponent_for(objects),
            zipf_objects: objects as u64,
            top_hundredth: top(100),
            top_tenth: top(10),
            asked_once: counts.iter().filter(|count| **count == 1).count() as f64 / keys,
            by_rank: ladder(1, counts.len()).map(|rank| (rank as u64, counts[rank - 1])).collect(),
        }
    }
}

/// The sum over all objects of a function of each one's share of the requests. Far ranks are taken in runs.
fn over_zipf(objects: f64, exponent: f64, function: impl Fn(f64) -> f64) -> f64 {
    let end = objects.round() + 1.0;
    let edges: Vec<_> =
        std::iter::successors(Some(1.0), |rank: &f64| (*rank < end).then(|| (rank * 1.03).ceil().min(end)))
            .collect();
    let runs: Vec<_> = edges
        .windows(2)
        .map(|run| (run[1] - run[0], ((run[0] + run[1] - 1.0) / 2.0).powf(-exponent)))
        .collect();
    let total: f64 = runs.iter().map(|(ranks, weight)| ranks * weight).sum();
    runs.iter().map(|(ranks, weight)| ranks * function(weight / total)).sum()
}
