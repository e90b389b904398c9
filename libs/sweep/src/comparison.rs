//! `comparison.json`: variants side by side, each figure with its confidence interval.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::field::{Setting, differences};
use crate::interval::Mean;
use crate::{CONFIDENCE, Estimate, Metric, Plan, Sample};

/// A single run's interval comes from its SLA windows, if it has this many.
const FEWEST_WINDOWS: usize = 4;
/// The most that a bucket of the latency histograms spans, as a part of its value.
const BUCKET_WIDTH: f64 = 1.0 / 128.0;
/// More distributions than this cannot be told apart on a chart, and would swell the file.
const MOST_DISTRIBUTIONS: usize = 6;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Comparison {
    pub format: u32,
    pub name: String,
    pub confidence: f64,
    /// False if a run is missing, or was cut short.
    pub complete: bool,
    pub variants: Vec<Variant>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Variant {
    /// The same fields in every variant.
    pub settings: Vec<Setting>,
    /// Those that reached their end.
    pub runs: Vec<Measured>,
    /// Means over the runs. A figure that some run lacks is left out.
    pub estimates: BTreeMap<Metric, Estimate>,
    /// The number, from 1, of the variant that it is compared with. The first has none.
    pub baseline: Option<usize>,
    /// Less the baseline's.
    pub differences: BTreeMap<Metric, Estimate>,
    /// Whether the differences were taken seed by seed, which cancels the noise that comes from the load.
    pub paired: bool,
    /// Latencies, and the mean over the runs of the share within each. Empty among many variants.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub distribution: Vec<(f64, f64)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measured {
    pub folder: String,
    pub seed: u64,
    pub figures: BTreeMap<Metric, f64>,
}

struct Group<'a> {
    settings: Vec<Setting>,
    samples: Vec<&'a Sample>,
}

impl Comparison {
    pub const FORMAT: u32 = 1;

    /// `samples` are of the runs that have ended so far, each under its run's name.
    pub fn of_sweep(name: &str, plan: &Plan, samples: &[Sample]) -> Self {
        let mut groups: Vec<_> = plan
            .variants()
            .map(|run| Group { settings: run.settings.to_vec(), samples: Vec::new() })
            .collect();
        for (run, group) in plan.runs().zip((0..groups.len()).cycle()) {
            let name = run.name();
            groups[group].samples.extend(samples.iter().find(|sample| sample.folder == name));
        }
        let mut comparison = Self::new(name, groups);
        if samples.len() < plan.run_count() {
            comparison.complete = false;
            comparison.warnings.push(format!(
                "Only {} of {} runs have a result.",
                samples.len(),
                plan.run_count()
            ));
        }
        let unlike = differences(&samples.iter().map(|sample| &sample.circumstances).collect::<Vec<_>>());
        for Setting { field, .. } in unlike.iter().take(1).flatten().filter(|it| !plan.sweeps(&it.field)) {
            comparison.warnings.push(format!("The runs also differ in {field}, which was not swept."));
        }
        comparison
    }

    /// Runs that differ in nothing but their seeds are repeats of one variant.
    pub fn of_runs(name: &str, samples: &[Sample]) -> Self {
        let mut alike: Vec<Vec<&Sample>> = Vec::new();
        for sample in samples {
            match alike.iter_mut().find(|repeats| repeats[0].circumstances == sample.circumstances) {
                Some(repeats) => repeats.push(sample),
                None => alike.push(vec![sample]),
            }
        }
        let settings =
            differences(&alike.iter().map(|repeats| &repeats[0].circumstances).collect::<Vec<_>>());
        Self::new(
            name,
            settings.into_iter().zip(alike).map(|(settings, samples)| Group { settings, samples }).collect(),
        )
    }

    fn new(name: &str, mut groups: Vec<Group<'_>>) -> Self {
        let mut warnings = warnings_of_runs(&groups);
        let complete = groups.iter().flat_map(|group| &group.samples).all(|sample| sample.complete);
        groups.iter_mut().for_each(|group| group.samples.retain(|sample| sample.complete));
        let reused = groups.iter().zip(1..).filter(|(group, _)| group.seeds().len() < group.samples.len());
        warnings.extend(reused.map(|(_, number)| {
            format!(
                "Runs of variant {number} share a seed, so its intervals leave out some of the load's randomness."
            )
        }));
        let variants = groups.iter().enumerate().map(|(index, group)| Variant {
            distribution: if groups.len() <= MOST_DISTRIBUTIONS { group.distribution() } else { Vec::new() },
            ..group.variant(&groups[..index])
        });
        Self {
            format: Self::FORMAT,
            name: name.to_owned(),
            confidence: CONFIDENCE,
            complete,
            variants: variants.collect(),
            warnings,
        }
    }
}

fn warnings_of_runs(groups: &[Group<'_>]) -> Vec<String> {
    let mut runs_by_warning = BTreeMap::<&str, Vec<&str>>::new();
    for sample in groups.iter().flat_map(|group| &group.samples) {
        let cut_short = (!sample.complete).then_some("Cut short, and so left out of the figures.");
        for warning in sample.warnings.iter().map(String::as_str).chain(cut_short) {
            runs_by_warning.entry(warning).or_default().push(&sample.folder);
        }
    }
    let of_runs = runs_by_warning.into_iter().map(|(warning, runs)| match runs[..] {
        [first, _, _, _, ..] => format!("{first} and {} more: {warning}", runs.len() - 1),
        _ => format!("{}: {warning}", runs.join(", ")),
    });
    of_runs.collect()
}

impl Group<'_> {
    fn seeds(&self) -> BTreeSet<u64> {
        self.samples.iter().map(|sample| sample.seed).collect()
    }

    /// In the order of their seeds.
    fn values(&self, metric: Metric) -> Option<Vec<f64>> {
        let mut samples = self.samples.clone();
        samples.sort_by_key(|sample| sample.seed);
        samples.iter().map(|sample| sample.figures.get(&metric).copied()).collect()
    }

    fn mean(&self, metric: Metric) -> Option<Mean> {
        if let [only] = self.samples[..]
            && let Some(windows) = only.windows.get(&metric).filter(|all| all.len() >= FEWEST_WINDOWS)
        {
            let resolution = if matches!(metric, Metric::P50 | Metric::P99) { BUCKET_WIDTH } else { 0.0 };
            return Some(Mean::sectioned(*only.figures.get(&metric)?, windows).rounded_to(resolution));
        }
        Mean::of(self.values(metric)?)
    }

    /// Every run's points lie on one grid, and cover the latencies that it saw.
    fn distribution(&self) -> Vec<(f64, f64)> {
        let curves = || self.samples.iter().map(|sample| &sample.distribution);
        let mut grid: Vec<_> = curves().flatten().map(|(seconds, _)| *seconds).collect();
        grid.sort_by(f64::total_cmp);
        grid.dedup();
        let within = |seconds: f64, curve: &[(f64, f64)]| {
            curve.iter().rfind(|(bound, _)| *bound <= seconds).map_or(0.0, |(_, share)| *share)
        };
        let runs = self.samples.len() as f64;
        grid.into_iter().map(|at| (at, curves().map(|curve| within(at, curve)).sum::<f64>() / runs)).collect()
    }

    fn pairs_with(&self, other: &Self) -> bool {
        let (seeds, runs) = (self.seeds(), self.samples.len());
        runs > 1 && seeds.len() == runs && other.samples.len() == runs && other.seeds() == seeds
    }

    fn difference(&self, baseline: &Self, metric: Metric) -> Option<Mean> {
        if self.pairs_with(baseline) {
            Mean::of(
                self.values(metric)?
                    .into_iter()
                    .zip(baseline.values(metric)?)
                    .map(|(ours, theirs)| ours - theirs),
            )
        } else {
            Some(self.mean(metric)?.minus(baseline.mean(metric)?))
        }
    }

    /// The earliest that differs in the first field alone, so that policies meet at the same load. Or else the first.
    fn baseline_among(&self, earlier: &[Self]) -> Option<usize> {
        let alike = earlier.iter().position(|other| other.settings.get(1..) == self.settings.get(1..));
        alike.or((!earlier.is_empty()).then_some(0))
    }

    fn variant(&self, earlier: &[Self]) -> Variant {
        let index = self.baseline_among(earlier);
        let baseline = index.map(|index| &earlier[index]);
        let each = |mean: &dyn Fn(Metric) -> Option<Mean>| {
            Metric::ALL.into_iter().filter_map(|metric| Some((metric, mean(metric)?.estimate()))).collect()
        };
        let measured = |sample: &&Sample| Measured {
            folder: sample.folder.clone(),
            seed: sample.seed,
            figures: sample.figures.clone(),
        };
        Variant {
            settings: self.settings.clone(),
            runs: self.samples.iter().map(measured).collect(),
            estimates: each(&|metric| self.mean(metric)),
            baseline: index.map(|index| index + 1),
            differences: each(&|metric| self.difference(baseline?, metric)),
            paired: baseline.is_some_and(|baseline| self.pairs_with(baseline)),
            distribution: Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::plan::tests::plan;

    fn sample(folder: &str, nodes: u32, seed: u64, p99: f64) -> Sample {
        Sample {
            folder: folder.into(),
            seed,
            circumstances: json!({"cluster": {"nodes": nodes}}),
            complete: true,
            figures: [(Metric::P99, p99), (Metric::WithinSla, 0.9)].into(),
            windows: BTreeMap::new(),
            distribution: Vec::new(),
            warnings: Vec::new(),
        }
    }

    #[test]
    fn shared_seeds_show_a_small_difference_that_the_loads_noise_would_hide() {
        let second_variant = |seeds: [u64; 3]| {
            let first = [(1, 10.0), (2, 20.0), (3, 30.0)].map(|(seed, p99)| sample("a", 3, seed, p99));
            let second = [0, 1, 2].map(|run| sample("b", 4, seeds[run], [31.1, 11.0, 20.9][run]));
            Comparison::of_runs("", &[first, second].concat()).variants.remove(1)
        };
        let (paired, unpaired) = (second_variant([3, 1, 2]), second_variant([4, 5, 6]));
        assert_eq!(Setting::list(&paired.settings), "cluster.nodes=4");
        assert!(paired.paired && paired.differences[&Metric::P99].excludes_zero());
        assert!(!unpaired.paired && !unpaired.differences[&Metric::P99].excludes_zero());
        assert!([paired, unpaired].iter().all(|it| (it.differences[&Metric::P99].mean - 1.0).abs() < 1e-9));
    }

    #[test]
    fn a_single_run_has_an_interval_only_for_the_figures_that_its_windows_give() {
        let windows =
            [(Metric::WithinSla, vec![(0.88, 50.0), (0.92, 50.0), (0.89, 50.0), (0.91, 50.0)])].into();
        let runs = [Sample { windows, ..sample("a", 3, 1, 1.0) }, sample("b", 4, 1, 2.0)];
        let variants = Comparison::of_runs("", &runs).variants;
        let margin = variants[0].estimates[&Metric::WithinSla].margin.unwrap();
        assert!((margin - 0.029).abs() < 1e-3, "{margin}");
        assert_eq!(variants[0].estimates[&Metric::P99].margin, None);
        assert!(
            variants[1].differences.len() == 2
                && variants[1].differences.values().all(|it| it.margin.is_none())
        );
    }

    #[test]
    fn a_sweep_says_what_is_missing_cut_short_or_changed_behind_its_back() {
        let plan = plan(json!([{"field": "cluster.nodes", "values": [3, 4]}]), 2).unwrap();
        let mut samples =
            [sample("run-1", 3, 7, 1.0), sample("run-2", 4, 7, 2.0), sample("run-3", 3, 8, 99.0)];
        samples[2].complete = false;
        samples[1].circumstances["cluster"]["replication"] = json!(2);
        let comparison = Comparison::of_sweep("sizes", &plan, &samples);
        assert_eq!(
            comparison.variants.iter().map(|it| it.estimates[&Metric::P99].mean).collect::<Vec<_>>(),
            [1.0, 2.0]
        );
        assert!(!comparison.complete);
        assert_eq!(
            comparison.warnings,
            [
                "run-3: Cut short, and so left out of the figures.",
                "Only 3 of 4 runs have a result.",
                "The runs also differ in cluster.replication, which was not swept.",
            ]
        );
    }

    #[test]
    fn the_first_fields_values_are_compared_with_all_else_equal() {
        let sweep = json!([
            {"field": "cluster.nodes", "values": [3, 4, 5]},
            {"field": "experiment.phases[0].rate", "values": [10, 20]},
        ]);
        let variants = Comparison::of_sweep("", &plan(sweep, 1).unwrap(), &[]).variants;
        assert_eq!(
            variants.iter().map(|it| it.baseline.unwrap_or(0)).collect::<Vec<_>>(),
            [0, 1, 1, 2, 1, 2]
        );
    }

    #[test]
    fn a_variants_distribution_spans_those_of_its_runs() {
        let run = |seed, distribution| Sample { distribution, ..sample("a", 3, seed, 1.0) };
        let runs = [run(1, vec![(1.0, 0.5), (2.0, 1.0)]), run(2, vec![(2.0, 0.5), (4.0, 1.0)])];
        let variant = Comparison::of_runs("", &runs).variants.remove(0);
        assert_eq!(variant.distribution, [(1.0, 0.25), (2.0, 0.75), (4.0, 1.0)]);
    }

    #[test]
    fn repeats_with_one_seed_are_flagged() {
        let comparison = Comparison::of_runs("", &[sample("a", 3, 1, 1.0), sample("b", 3, 1, 1.1)]);
        assert!(comparison.variants.len() == 1 && comparison.warnings[0].contains("share a seed"));
        let retried = [Sample { complete: false, ..sample("a", 3, 1, 1.0) }, sample("b", 3, 1, 1.1)];
        assert_eq!(
            Comparison::of_runs("", &retried).warnings,
            ["a: Cut short, and so left out of the figures."]
        );
    }
}
