//! The runs that an experiment stands for.

use serde_json::json;
use sojourn_crds::{ExperimentSpec, Invalid, MAX_RUNS, StorageClusterSpec, SweptField, from_value};

use crate::field::{Setting, lies_within, place};

/// They say what is run and how often, so no run can have its own.
const FIXED: [&str; 3] = ["experiment.cluster", "experiment.repeats", "experiment.sweep"];

/// Every combination of the swept values, each valid.
#[derive(Clone, Debug)]
pub struct Plan {
    variants: Vec<Combination>,
    repeats: u32,
}

#[derive(Clone, Debug)]
struct Combination {
    settings: Vec<Setting>,
    cluster: StorageClusterSpec,
    experiment: ExperimentSpec,
}

#[derive(Clone, Debug)]
pub struct Run<'a> {
    /// From 1, in the order of running.
    pub number: usize,
    pub settings: &'a [Setting],
    pub cluster: &'a StorageClusterSpec,
    /// It has no sweep and no repeats.
    pub experiment: ExperimentSpec,
}

impl Plan {
    pub fn new(cluster: &StorageClusterSpec, experiment: &ExperimentSpec) -> Result<Self, Invalid> {
        let ExperimentSpec { sweep, repeats, .. } = experiment;
        Invalid::unless_within("spec.repeats", *repeats, 1..=MAX_RUNS)?;
        (0..sweep.len()).try_for_each(|index| check(sweep, index))?;
        let runs =
            sweep.iter().fold(*repeats as usize, |runs, swept| runs.saturating_mul(swept.values.len()));
        if runs > MAX_RUNS as usize {
            let problem =
                format!("that is {runs} runs, and {MAX_RUNS} are allowed; use fewer values or repeats");
            return Err(Invalid::new("spec.sweep", problem));
        }
        let single = ExperimentSpec { sweep: Vec::new(), repeats: 1, ..experiment.clone() };
        let variants =
            combinations(sweep).into_iter().map(|settings| Combination::new(cluster, &single, settings));
        Ok(Self { variants: variants.collect::<Result<_, _>>()?, repeats: *repeats })
    }

    pub fn run_count(&self) -> usize {
        self.variants.len() * self.repeats as usize
    }

    /// Each variant runs once before any runs again, so that a machine that drifts favours none.
    /// They share their seeds, and so their requests, as far as their specs allow.
    pub fn runs(&self) -> impl Iterator<Item = Run<'_>> {
        let turns =
            (0..self.repeats).flat_map(|repeat| self.variants.iter().map(move |variant| (repeat, variant)));
        turns.zip(1..).map(|((repeat, Combination { settings, cluster, experiment }), number)| Run {
            number,
            settings,
            cluster,
            experiment: ExperimentSpec {
                seed: experiment.seed.wrapping_add(repeat.into()),
                ..experiment.clone()
            },
        })
    }

    /// The first run of each variant.
    pub fn variants(&self) -> impl Iterator<Item = Run<'_>> {
        self.runs().take(self.variants.len())
    }

    pub fn varies_cluster(&self) -> bool {
        self.sweeps("cluster")
    }

    /// Whether the sweep sets `field`, a part of it, or something that it is a part of.
    pub(crate) fn sweeps(&self, field: &str) -> bool {
        let mut swept = self.variants.iter().take(1).flat_map(|variant| &variant.settings);
        swept.any(|swept| lies_within(field, &swept.field) || lies_within(&swept.field, field))
    }
}

impl Run<'_> {
    /// Its folder among the sweep's files.
    pub fn name(&self) -> String {
        format!("run-{}", self.number)
    }

    /// What sets it apart.
    pub fn description(&self) -> String {
        let settings: String = self.settings.iter().map(|setting| format!("{setting}, ")).collect();
        format!("{settings}seed {}", self.experiment.seed)
    }

    /// Says which variant has the fault.
    pub fn blame(&self, invalid: Invalid) -> Invalid {
        blame(self.settings, invalid)
    }
}

fn blame(settings: &[Setting], invalid: Invalid) -> Invalid {
    match settings {
        [] => invalid,
        _ => Invalid::new("spec.sweep", format!("with {}: {invalid}", Setting::list(settings))),
    }
}

fn check(sweep: &[SweptField], index: usize) -> Result<(), Invalid> {
    let SweptField { field, values } = &sweep[index];
    let refuse =
        |part: &str, problem: String| Err(Invalid::new(format!("spec.sweep[{index}].{part}"), problem));
    if !field.starts_with("cluster.") && !field.starts_with("experiment.") {
        let cure = "start it with `cluster.` or `experiment.`, as in cluster.accessPoints.selection";
        return refuse("field", format!("`{field}` is in neither spec; {cure}"));
    }
    if FIXED.iter().any(|fixed| lies_within(field, fixed)) {
        return refuse("field", format!("{field} cannot be swept; write an Experiment for each value"));
    }
    if let Some(earlier) = sweep[..index].iter().find(|earlier| lies_within(&earlier.field, field)) {
        return refuse(
            "field",
            format!("it would overwrite {}, which is swept too; remove one", earlier.field),
        );
    }
    if !(1..=MAX_RUNS as usize).contains(&values.len()) {
        return refuse("values", format!("give 1 to {MAX_RUNS} values"));
    }
    match values.iter().enumerate().find(|(index, value)| values[..*index].contains(value)) {
        Some((_, value)) => {
            refuse("values", format!("{value} is there twice; to run it again, set `repeats`"))
        }
        None => Ok(()),
    }
}

/// The last field changes fastest.
fn combinations(sweep: &[SweptField]) -> Vec<Vec<Setting>> {
    sweep.iter().fold(vec![Vec::new()], |starts, SweptField { field, values }| {
        let settings = || values.iter().map(|value| Setting { field: field.clone(), value: value.clone() });
        let extended = |start: Vec<Setting>| settings().map(move |setting| [&start[..], &[setting]].concat());
        starts.into_iter().flat_map(extended).collect()
    })
}

impl Combination {
    fn new(
        cluster: &StorageClusterSpec,
        experiment: &ExperimentSpec,
        settings: Vec<Setting>,
    ) -> Result<Self, Invalid> {
        let mut specs = json!({"cluster": cluster, "experiment": experiment});
        for (index, Setting { field, value }) in settings.iter().enumerate() {
            let misplaced = |problem| Invalid::new(format!("spec.sweep[{index}].field"), problem);
            let place = place(&mut specs, field).map_err(misplaced)?;
            *place = value.clone();
        }
        let mut typed = || {
            let cluster: StorageClusterSpec = from_value(specs["cluster"].take(), "cluster")?;
            let experiment: ExperimentSpec = from_value(specs["experiment"].take(), "experiment")?;
            cluster.validate()?;
            experiment.validate(&cluster)?;
            Ok((cluster, experiment))
        };
        let (cluster, experiment) = typed().map_err(|invalid| blame(&settings, invalid))?;
        Ok(Self { settings, cluster, experiment })
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use serde_json::Value;
    use sojourn_crds::{Selection, Span};

    use super::*;

    pub fn plan(sweep: Value, repeats: u32) -> Result<Plan, Invalid> {
        let spec =
            json!({"seed": 7, "phases": [{"duration": "1s", "rate": 5}], "sweep": sweep, "repeats": repeats});
        Plan::new(&StorageClusterSpec::default(), &from_value(spec, "spec")?)
    }

    #[test]
    fn every_combination_runs_once_before_any_runs_again() {
        let sweep = json!([
            {"field": "cluster.accessPoints.selection", "values": ["c3", "random"]},
            {"field": "experiment.phases[0].rate", "values": [10, 20]},
        ]);
        let plan = plan(sweep, 2).unwrap();
        let rate = |run: &Run<'_>| json!(run.experiment.phases[0])["rate"].as_f64().unwrap() as u32;
        let runs: Vec<_> = plan
            .runs()
            .map(|run| (run.cluster.access_points.selection, rate(&run), run.experiment.seed))
            .collect();
        let round = |seed| {
            [(Selection::C3, 10), (Selection::C3, 20), (Selection::Random, 10), (Selection::Random, 20)]
                .map(|(selection, rate)| (selection, rate, seed))
        };
        assert_eq!(runs, [round(7), round(8)].concat());
        assert!(plan.run_count() == 8 && plan.varies_cluster());
        assert!(plan.runs().all(|run| !run.experiment.is_sweep()));
    }

    #[test]
    fn a_field_that_the_spec_leaves_out_can_be_set_and_unset() {
        let means = |sweep| {
            let plan = plan(json!([sweep]), 1).unwrap();
            plan.runs()
                .map(|run| run.cluster.node.device.as_ref().map(|device| device.mean))
                .collect::<Vec<_>>()
        };
        let two = Some(Span::millis(2));
        assert_eq!(means(json!({"field": "cluster.node.device.mean", "values": ["2ms"]})), [two]);
        assert_eq!(
            means(json!({"field": "cluster.node.device", "values": [null, {"mean": "2ms"}]})),
            [None, two]
        );
    }

    #[test]
    fn a_wrong_sweep_is_refused_with_its_cause() {
        let one = |field: &str, values: Value| json!([{"field": field, "values": values}]);
        let cases = [
            (one("nodes", json!([1])), "spec.sweep[0].field: `nodes` is in neither spec"),
            (one("cluster.replicaton", json!([1])), "the nearest is `replication`"),
            (one("cluster.nodes", json!([3, 0])), "with cluster.nodes=0: spec.nodes: 0 is out of range"),
            (one("cluster.nodes", json!([3, 3])), "3 is there twice"),
            (one("cluster.nodes", json!([])), "spec.sweep[0].values: give 1 to"),
            (one("cluster.nodes.many", json!([1])), "cluster.nodes has no fields"),
            (one("cluster..nodes", json!([1])), "is not a path"),
            (one(&format!("cluster{}", ".a".repeat(100_000)), json!([1])), "no field lies this deep"),
            (one("cluster.sla.latency", json!(["1m"])), "spec.timeout"),
            (one("experiment.phases.rate", json!([1])), "as in experiment.phases[0].rate"),
            (one("experiment.phases[1].rate", json!([1])), "has 1 item(s)"),
            (one("experiment.phases[x].rate", json!([1])), "is not a path"),
            (one("experiment.repeats", json!([1])), "cannot be swept"),
            (one("experiment.seed", json!((0..501).collect::<Vec<_>>())), "that is 1002 runs"),
            (
                json!([{"field": "cluster.node.cache", "values": [0]}, {"field": "cluster.node", "values": [{}]}]),
                "spec.sweep[1].field: it would overwrite cluster.node.cache",
            ),
        ];
        for (sweep, expected) in cases {
            let message = plan(sweep, 2).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
        assert_eq!(plan(json!([]), 0).unwrap_err().field, "spec.repeats");
    }
}
