//! Pitchumani et al.: what the three arrival processes look like, and what they do to a store that compacts.

use sojourn_analysis::Hurst;
use sojourn_control::record::Record;
use sojourn_crds::{ArrivalProcess, Arrivals, ExperimentSpec, StorageClusterSpec};
use sojourn_report::chart::{Axis, Chart, Scale, Stroke};
use sojourn_report::units::time;
use sojourn_workload::{Share, Workload};

use crate::claim::{at_least, at_most, between, claim};
use crate::evidence::{Evidence, Judged, Variant};
use crate::figure::{Figure, Unit, mean};
use crate::findings::{Findings, Sheet};
use crate::requests::{counts, quantile};
use crate::{Lab, LabError, Study, Venue};

/// Bins of a millisecond, a second and a minute, each with how many of them a chart shows.
const SCALES: [(usize, usize); 3] = [(1, 100), (1000, 60), (60_000, 60)];
/// The paper takes "a short duration" from the start of a run, and gives no length.
const GAPS: usize = 1 << 14;
/// The estimators' own biases are of this size.
const HURST_TOLERANCE: f64 = 0.1;

/// Table II: for gaps, and then for counts a second, in the order of [`Hurst::named`].
const PUBLISHED: [(&str, [[f64; 5]; 2]); 6] = [
    ("Poisson", [[0.455, 0.505, 0.481, 0.453, 0.5], [0.447, 0.002, 0.469, 0.529, 0.5]]),
    ("b-model 0.65", [[0.698, 0.626, 0.695, 0.509, 0.5], [0.859, 0.777, 1.003, 0.986, 0.954]]),
    ("b-model 0.75", [[0.761, 0.636, 0.757, 0.656, 0.559], [0.862, 0.663, 1.041, 1.122, 0.996]]),
    ("envelope 1.1", [[0.465, 0.501, 0.492, 0.559, 0.5], [0.835, 0.666, 0.72, 0.683, 0.766]]),
    ("envelope 1.5", [[0.447, 0.491, 0.49, 0.547, 0.5], [0.817, 0.631, 0.673, 0.747, 0.775]]),
    ("envelope 1.9", [[0.499, 0.482, 0.504, 0.526, 0.5], [0.784, 0.306, 1.494, 0.585, 0.999]]),
];

pub(super) const LAB: Lab = Lab {
    name: "arrivals",
    topic: "Three arrival processes, and what they do to a store that compacts",
    source: "Pitchumani, Frank and Miller, Realistic Request Arrival Generation in Storage Benchmarks",
    studies: &[
        Study {
            name: "processes",
            question: "Which process is bursty at which time scale?",
            departure: "The paper gives neither its runs' length nor its envelope's cycle and depth, and a cycle raises \
                every Hurst estimate. It timed requests as they arrived; these are the times at which they are due.",
            spec: include_str!("../../../../examples/labs/arrivals/processes.yaml"),
            venue: Venue::Schedule,
            judge: processes,
        },
        Study {
            name: "compaction",
            question: "What does each do to the tail of a store that is compacting?",
            departure: "The paper loads LevelDB with inserts, at 98% of what it can take. This store is a log that \
                only overwrites make compact, and it has more room to spare.",
            spec: include_str!("../../../../examples/labs/arrivals/compaction.yaml"),
            venue: Venue::Simulator,
            judge: compaction,
        },
    ],
};

fn name(arrivals: &Arrivals) -> String {
    match arrivals.process {
        ArrivalProcess::Constant => "constant".to_owned(),
        ArrivalProcess::Poisson => "Poisson".to_owned(),
        ArrivalProcess::SelfSimilar => format!("b-model {}", arrivals.bias()),
        ArrivalProcess::Envelope => format!("envelope {}", arrivals.shape()),
    }
}

/// What one seed's schedule is like.
struct Shape {
    /// At each of the scales.
    counts: [Vec<f64>; 3],
    /// Of the first gaps, and of the counts a second.
    hurst: [Hurst; 2],
}

impl Shape {
    fn of(cluster: &StorageClusterSpec, experiment: &ExperimentSpec) -> Judged<Self> {
        let workload = Workload::new(experiment, cluster, None)?;
        let times = || workload.requests(Share::WHOLE).map(|request| request.at.as_secs_f64());
        let millis = counts(times(), 1e-3, workload.timetable().end().as_secs_f64());
        let counts = SCALES
            .map(|(width, _)| millis.chunks_exact(width).map(|bin| bin.iter().sum()).collect::<Vec<_>>());
        let gaps: Vec<_> = times().skip(1).zip(times()).map(|(next, last)| next - last).take(GAPS).collect();
        Ok(Self { hurst: [Hurst::of(&gaps), Hurst::of(&counts[1])], counts })
    }

    /// The counts' standard deviation over their mean.
    fn variation(&self, scale: usize) -> f64 {
        let (counts, usual) = (&self.counts[scale], mean(&self.counts[scale]));
        mean(&counts.iter().map(|count| (count / usual - 1.0).powi(2)).collect::<Vec<_>>()).sqrt()
    }
}

/// What is kept of a process's schedules, a value for each seed.
#[derive(Default)]
struct Process {
    name: String,
    variation: [Vec<f64>; 3],
    hurst: [Vec<Hurst>; 2],
}

fn processes(evidence: &Evidence<'_>) -> Judged<Findings> {
    let (mut all, mut charts) = (Vec::<Process>::new(), Vec::new());
    for (cluster, experiment) in &evidence.planned {
        let name = name(&experiment.arrivals);
        evidence.carry_on(&format!("{name}, seed {}", experiment.seed))?;
        let shape = Shape::of(cluster, experiment)?;
        let index = all.iter().position(|process| process.name == name).unwrap_or_else(|| {
            charts.extend(at_three_scales(&name, &shape));
            all.push(Process { name, ..Process::default() });
            all.len() - 1
        });
        (0..SCALES.len()).for_each(|scale| all[index].variation[scale].push(shape.variation(scale)));
        all[index].hurst.iter_mut().zip(shape.hurst).for_each(|(seeds, hurst)| seeds.push(hurst));
    }
    let widths = SCALES.map(|(millis, _)| time(millis as f64 / 1e3));
    let mut scales = Sheet::new(
        "The standard deviation of the counts over their mean, in bins of",
        ["process".to_owned()].into_iter().chain(widths),
    );
    for Process { name, variation, .. } in &all {
        scales.push(
            [name.clone()].into_iter().chain(variation.iter().map(|seeds| format!("{:.3}", mean(seeds)))),
        );
    }
    let of = |name| {
        all.iter().find(|process| process.name == name).ok_or(LabError::Lacks("one of the six processes"))
    };
    let kept = |name| of(name).map(|it| Figure::ratio(&it.variation[2], &it.variation[0]));
    let over = |rough, smooth| Judged::Ok(Figure::ratio(&of(rough)?.variation[1], &of(smooth)?.variation[1]));
    let (minutes, seconds) = (
        "the variation of its minutes over that of its milliseconds",
        "the ratio of their seconds' variations",
    );
    let mut findings =
        Findings {
            tables: vec![scales],
            charts,
            claims: vec![
                claim("Poisson arrivals even out over longer times.", "smooth by the minute", at_most(0.1))
                    .tested_by(minutes, kept("Poisson")?, Unit::Times),
                claim("The b-model's arrivals stay bursty.", "bursts at every scale", at_least(0.1))
                    .tested_by(minutes, kept("b-model 0.65")?, Unit::Times),
                claim("A bias of 0.75 is burstier than one of 0.65.", "more bursts", at_least(1.0))
                    .tested_by(seconds, over("b-model 0.75", "b-model 0.65")?, Unit::Times),
                claim(
                    "Pareto gaps of shape 1.1 stay rough where those of 1.9 even out.",
                    "bursts at several scales",
                    at_least(1.0),
                )
                .tested_by(seconds, over("envelope 1.1", "envelope 1.9")?, Unit::Times),
            ],
        };
    for (series, what) in ["first gaps", "counts a second"].into_iter().enumerate() {
        let title = format!("Hurst estimates of the {what}, with the paper's in brackets");
        let mut sheet = Sheet::new(
            title,
            ["process"].into_iter().chain(Hurst::default().named().map(|(method, _)| method)),
        );
        for (name, published) in PUBLISHED {
            let (ours, published) = (&of(name)?.hurst[series], published[series]);
            let estimate = |of: &dyn Fn(&Hurst) -> Option<f64>| {
                Figure::mean(ours.iter().map(|it| of(it).unwrap_or(f64::NAN)))
            };
            let cell = |method: usize| {
                format!("{:.2} ({:.2})", estimate(&|it| it.named()[method].1).value, published[method])
            };
            sheet.push([name.to_owned()].into_iter().chain((0..published.len()).map(cell)));
            // The paper reads its table by whether most methods say 0.5, or more.
            let median = quantile(&published, 0.5);
            let (reading, bounds) = match median > 0.5 + HURST_TOLERANCE {
                true => ("self-similar", at_least(0.5 + HURST_TOLERANCE)),
                false => ("independent", between(0.5 - HURST_TOLERANCE, 0.5 + HURST_TOLERANCE)),
            };
            findings.claims.push(
                claim(
                    format!("{name}: its {what} pass for {reading}."),
                    format!("a median estimate of {median:.2}"),
                    bounds,
                )
                .tested_by("the median", estimate(&Hurst::median), Unit::Plain),
            );
        }
        findings.tables.push(sheet);
    }
    Ok(findings)
}

fn at_three_scales(name: &str, shape: &Shape) -> impl Iterator<Item = Chart> {
    SCALES.into_iter().zip(&shape.counts).map(move |((millis, shown), counts)| {
        let y = Axis::new("requests", Scale::Linear).including(0.0);
        let points = counts.iter().take(shown).zip(0..).map(|(count, bin)| (f64::from(bin), *count));
        let title = format!("{name}, in bins of {}", time(millis as f64 / 1e3));
        Chart::new(title, Axis::new("bin", Scale::Whole), y).with("", Stroke::Solid, points)
    })
}

fn compaction(evidence: &Evidence<'_>) -> Judged<Findings> {
    let tail = |record: &Record| record.latency.p99;
    let chores = |record: &Record| Some(record.storage.chores as f64 / record.storage.disk_writes as f64);
    let favours_idle = |variant: &Variant<'_>| variant.cluster.node.compaction.favour_idle;
    let header =
        ["process", "compaction", "writes/s", "failed", "p50", "p99", "p99.9", "compaction's jobs a write"];
    let mut sheet = Sheet::new("Writes at the same mean rate", header);
    for variant in &evidence.variants {
        sheet.push([
            name(&variant.experiment.arrivals),
            if favours_idle(variant) { "when idle" } else { "at once" }.to_owned(),
            variant.mean(|it| Some(it.requests.ok as f64 / it.seconds)).brief(Unit::Plain),
            variant
                .mean(|it| Some(it.requests.failed as f64 / it.requests.scheduled as f64))
                .brief(Unit::Share),
            variant.mean(|it| it.latency.p50).brief(Unit::Seconds),
            variant.mean(tail).brief(Unit::Seconds),
            variant.mean(|it| it.latency.p999).brief(Unit::Seconds),
            variant.mean(chores).brief(Unit::Plain),
        ]);
    }
    let under = |process| {
        evidence.variant("one of the processes", |it| {
            it.experiment.arrivals.process == process && !favours_idle(it)
        })
    };
    let (poisson, bursts) = (under(ArrivalProcess::Poisson)?, under(ArrivalProcess::SelfSimilar)?);
    let ratio = |of: &Variant<'_>, over: &Variant<'_>, figure: &dyn Fn(&Record) -> Option<f64>| {
        Figure::ratio(&of.values(figure), &over.values(figure))
    };
    let mut claims = vec![
        claim(
            "At the same throughput, the arrival process changes the tail greatly.",
            "a great difference",
            at_least(2.0),
        )
        .tested_by("the b-model's p99 over Poisson's", ratio(bursts, poisson, &tail), Unit::Times),
        claim(
            "The envelope, like Poisson, is mostly spared the b-model's peaks.",
            "they are mostly absent",
            at_least(2.0),
        )
        .tested_by(
            "the b-model's p99 over the envelope's",
            ratio(bursts, under(ArrivalProcess::Envelope)?, &tail),
            Unit::Times,
        ),
        claim("Compaction takes least time under the b-model.", "the least of all", at_most(1.0)).tested_by(
            "its jobs a write there over those under Poisson",
            ratio(bursts, poisson, &chores),
            Unit::Times,
        ),
    ];
    for at_once in [poisson, bursts] {
        let when_idle = evidence.like(at_once, |cluster, _| cluster.node.compaction.favour_idle = true)?;
        let statement =
            format!("{}: compacting in the lulls shortens the tail.", name(&at_once.experiment.arrivals));
        claims.push(claim(statement, "suggested, and not tried", at_most(1.0)).tested_by(
            "p99 with favourIdle over that without",
            ratio(when_idle, at_once, &tail),
            Unit::Times,
        ));
    }
    Ok(Findings { tables: vec![sheet], claims, ..Findings::default() })
}
