//! The study's cluster, and the loads that it is put under.

use std::f64::consts::TAU;
use std::time::Duration;

use sojourn_crds::{
    ArrivalProcess, Autoscaling, ByteSize, Device, ExperimentSpec, Fault, FaultKind, Invalid,
    KeyDistribution, Phase, RateSeries, Span, StorageClusterSpec,
};
use sojourn_workload::{Series, Source, Workload};

const DAY: Duration = Duration::from_secs(86_400);
const HALF_HOUR: Span = Span::secs(1800);
/// The SLA's latency in mean disk reads, as in 50 ms on disks of 8 ms.
const READS_IN_THE_SLA: f64 = 6.25;
/// About how busy the disks can be within that SLA. It only turns sizes into rates.
pub(super) const USUAL_LOAD: f64 = 0.9;
const PEAK_NODES: f64 = 40.0;
const MAX_NODES: u32 = 80;
/// Unless a speed is given: the sine's, and the longest that a series plays.
const SINE_SPEED: f64 = 4.0;
const LONGEST_SERIES: Duration = Duration::from_secs(12 * 3600);

/// What all scenarios share.
#[derive(Clone, Copy, Debug)]
pub struct Bench {
    /// A read's mean time. Slower disks, with the SLA's latency in proportion, take fewer requests to keep busy.
    pub disk: Span,
    pub window: Span,
    pub node_start: Span,
    /// How many times faster than life the daily loads are played.
    pub speed: Option<f64>,
    pub seed: u64,
}

/// The loads that are built in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Sine,
    Bursts,
    Flash,
    Slowdown,
    Steady,
}

#[derive(Clone, Debug)]
pub struct Scenario {
    pub name: &'static str,
    pub description: String,
    pub cluster: StorageClusterSpec,
    pub experiment: ExperimentSpec,
    pub workload: Workload,
    /// When the crowd comes or the disks slow down, from the end of the warm-up.
    pub upset: Option<Duration>,
}

impl Default for Bench {
    fn default() -> Self {
        Self {
            disk: Span::millis(200),
            window: Span::secs(60),
            node_start: Span::secs(60),
            speed: None,
            seed: 1,
        }
    }
}

impl Shape {
    pub const ALL: [Self; 5] = [Self::Sine, Self::Bursts, Self::Flash, Self::Slowdown, Self::Steady];

    pub fn name(self) -> &'static str {
        match self {
            Self::Sine => "sine",
            Self::Bursts => "bursts",
            Self::Flash => "flash",
            Self::Slowdown => "slowdown",
            Self::Steady => "steady",
        }
    }
}

impl Bench {
    /// Nodes with one disk and no cache, three replicas, and C3.
    pub fn cluster(&self) -> StorageClusterSpec {
        let mut cluster = StorageClusterSpec::default();
        cluster.node.cache = ByteSize(0);
        cluster.node.device = Some(Device { mean: self.disk, ..Device::default() });
        cluster.dataset.objects = 20_000;
        cluster.sla.latency = Span(self.disk.0.mul_f64(READS_IN_THE_SLA));
        cluster.sla.window = self.window;
        cluster.access_points.timeout = cluster.access_points.timeout.max(Span(8 * cluster.sla.latency.0));
        // C3 counts whole requests per interval, so at its usual 20 ms it could never hold a slow disk back.
        let (c3, slower) =
            (&mut cluster.access_points.c3, self.disk.seconds() / Device::default().mean.seconds());
        (c3.interval, c3.gamma) =
            (Span(c3.interval.0.mul_f64(slower)), (c3.gamma / slower.powi(3)).max(1e-12));
        c3.tolerance = c3.tolerance.max(Span(2 * cluster.sla.latency.0));
        cluster.autoscaling = Some(Autoscaling { max_nodes: MAX_NODES, ..Autoscaling::default() });
        cluster
    }

    fn experiment(&self) -> ExperimentSpec {
        let mut experiment =
            ExperimentSpec { seed: self.seed, warmup: Some(self.window), ..ExperimentSpec::default() };
        experiment.keys.distribution = KeyDistribution::Uniform;
        experiment.thresholds = vec![self.cluster().sla.latency];
        experiment.timeout = self.cluster().access_points.timeout;
        experiment.simulation.node_start = self.node_start;
        experiment
    }

    /// The requests a second that need about this many nodes.
    fn rate_for(&self, nodes: f64) -> f64 {
        nodes * USUAL_LOAD / self.disk.seconds()
    }

    pub fn scenario(&self, shape: Shape) -> Result<Scenario, Invalid> {
        let steady = |duration, nodes| Phase::steady(duration, self.rate_for(nodes));
        let (mut experiment, mut speed) = (self.experiment(), 1.0);
        let description = match shape {
            Shape::Sine => {
                const PHASES: u32 = 96;
                speed = self.speed.unwrap_or(SINE_SPEED);
                let nodes =
                    |phase| PEAK_NODES * (0.55 - 0.45 * (TAU * f64::from(phase) / f64::from(PHASES)).cos());
                let ramp = |phase| Phase {
                    ramp_to: Some(self.rate_for(nodes(phase + 1))),
                    ..steady(Span(DAY.div_f64(speed) / PHASES), nodes(phase))
                };
                experiment.phases = (0..PHASES).map(ramp).collect();
                format!("a sine day that needs about 4 to 40 nodes, {}", pace(speed))
            }
            Shape::Bursts => {
                experiment.phases = vec![steady(Span::secs(600), 12.0); 12];
                (experiment.arrivals.process, experiment.arrivals.bias) =
                    (ArrivalProcess::SelfSimilar, Some(0.6));
                experiment.arrivals.resolution = Some(self.disk);
                "two hours of b-model bursts, with a bias of 0.6 at every scale up to 10 minutes".to_owned()
            }
            Shape::Flash => {
                experiment.phases = [8.0, 32.0, 8.0].map(|nodes| steady(HALF_HOUR, nodes)).to_vec();
                "a crowd that quadruples the load at once, for the second of three half hours".to_owned()
            }
            Shape::Slowdown => {
                experiment.phases = vec![steady(HALF_HOUR, 12.0); 2];
                experiment.faults =
                    vec![Fault { at: Some(HALF_HOUR), factor: Some(2.0), ..Fault::new(FaultKind::Slow) }];
                "a steady hour, half-way through which every disk halves in speed".to_owned()
            }
            Shape::Steady => {
                experiment.phases = vec![steady(Span::secs(3600), 20.0)];
                "an hour of steady load".to_owned()
            }
        };
        let upset = matches!(shape, Shape::Flash | Shape::Slowdown).then_some(HALF_HOUR.0);
        Ok(Scenario { upset, ..self.assemble(shape.name(), description, experiment, speed, None)? })
    }

    /// Follows recorded request counts, scaled so that the busiest SLA window needs about 40 nodes.
    pub fn series(&self, mut spec: RateSeries, file: Source) -> Result<Scenario, Invalid> {
        let series = Series::read(&file, &spec, false).map_err(|error| error.in_file(spec.file()))?;
        let length = series.summary.seconds;
        spec.speed = self.speed.unwrap_or((length / LONGEST_SERIES.as_secs_f64()).ceil().max(1.0));
        let steps_a_window =
            (self.window.seconds() * spec.speed / series.step().as_secs_f64()).round().max(1.0);
        let (mut busiest_step, mut busiest_window, mut sum) = (0.0_f64, 0.0_f64, 0.0);
        for (index, value) in series.values().enumerate() {
            sum = value + if index % steps_a_window as usize == 0 { 0.0 } else { sum };
            (busiest_step, busiest_window) =
                (busiest_step.max(value), busiest_window.max(sum / steps_a_window));
        }
        spec.peak = (busiest_window > 0.0).then(|| self.rate_for(PEAK_NODES) * busiest_step / busiest_window);
        let description = format!(
            "{:.1} hours from {}, scaled to need about 40 nodes in the busiest window, {}",
            length / 3600.0,
            spec.path,
            pace(spec.speed)
        );
        let speed = spec.speed;
        let experiment = ExperimentSpec { rate_series: Some(spec), ..self.experiment() };
        self.assemble("series", description, experiment, speed, Some(file))
    }

    fn assemble(
        &self,
        name: &'static str,
        description: String,
        experiment: ExperimentSpec,
        speed: f64,
        file: Option<Source>,
    ) -> Result<Scenario, Invalid> {
        let mut cluster = self.cluster();
        let day = Span(DAY.div_f64(speed).max(Duration::from_secs(10)));
        cluster.autoscaling.iter_mut().for_each(|scaling| scaling.cycle = Some(day));
        cluster.validate()?;
        experiment.validate(&cluster)?;
        let workload = Workload::new(&experiment, &cluster, file)?;
        Ok(Scenario { name, description, cluster, experiment, workload, upset: None })
    }
}

impl Scenario {
    /// The experiment for a load that begins this long after the warm-up.
    pub(super) fn experiment_from(&self, start: Duration) -> ExperimentSpec {
        let mut experiment = ExperimentSpec { warmup: Some(Span::ZERO), ..self.experiment.clone() };
        // Or every window would meet the same run of service times.
        experiment.seed = crate::seed_for(experiment.seed, "window", start.as_millis() as u64);
        for fault in &mut experiment.faults {
            fault.at = fault.at.map(|at| Span(at.0.saturating_sub(start)));
        }
        experiment
    }
}

fn pace(speed: f64) -> String {
    if speed == 1.0 { "played at its own speed".to_owned() } else { format!("played {speed} times as fast") }
}
