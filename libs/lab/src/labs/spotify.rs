//! Yanggratoke et al.: how far `mm1` holds, and the two what-if studies.

use sojourn_control::record::{PhaseOutcome, Within};
use sojourn_model::mm1::{HitRatio, Mm1, Server};
use sojourn_model::{ModelName, Parameters, Prediction, Target};
use sojourn_report::chart::{Axis, Chart, Scale, Stroke};
use sojourn_report::units::{counted, number, or_missing, share_label, time};

use super::hit_ratio;
use crate::claim::{about, at_least, at_most, between, claim};
use crate::evidence::{Evidence, Judged, Variant};
use crate::figure::{Figure, Unit};
use crate::findings::{Findings, Sheet};
use crate::{Claim, Lab, LabError, Study, Venue};

/// The paper judges changes by eye, from its plots. We take one of a point to be the least that shows.
const NOTICEABLE: f64 = 0.01;
/// The paper's worst error anywhere, read as a difference between shares.
const WORST_ERROR: f64 = 0.11;
/// Table II's production server.
const PRODUCTION: Server = Server {
    count: 31,
    disks: 6,
    disk_rate: 150.0,
    hit_ratio: HitRatio { intercept: 0.815, slope: -0.000_501 },
};

const CACHE_HITS: &str = "Keys are Zipf, and the disks' times are gamma where mm1 takes them to be exponential. The \
    paper takes only a reply within 1 ms for a hit; here the nodes count hits, which never wait for a disk.";
const WHAT_IF: &str = "The paper only computes this case. Here it is also simulated, on gamma disks, and both models \
    forecast it from one of those runs. Our hit ratio follows the total of the caches, and the paper's the rate.";

pub(super) const LAB: Lab = Lab {
    name: "spotify",
    topic: "How far a cache in front of M/M/1 disks predicts latency",
    source: "Yanggratoke, Kreitz, Goldmann and Stadler, Predicting Response Times for the Spotify Backend",
    studies: &[
        Study {
            name: "server",
            question: "Does the model fit one server?",
            departure: CACHE_HITS,
            spec: include_str!("../../../../examples/labs/spotify/server.yaml"),
            venue: Venue::Processes,
            judge: server,
        },
        Study {
            name: "cluster",
            question: "Does it fit a cluster of five?",
            departure: CACHE_HITS,
            spec: include_str!("../../../../examples/labs/spotify/cluster.yaml"),
            venue: Venue::Processes,
            judge: |evidence| validation(evidence, 0.093).map(|(findings, _)| findings),
        },
        Study {
            name: "fewer-servers",
            question: "What if the site had more or fewer servers at its peak?",
            departure: WHAT_IF,
            spec: include_str!("../../../../examples/labs/spotify/fewer-servers.yaml"),
            venue: Venue::Simulator,
            judge: fewer_servers,
        },
        Study {
            name: "more-load",
            question: "What if 25 servers had more load?",
            departure: WHAT_IF,
            spec: include_str!("../../../../examples/labs/spotify/more-load.yaml"),
            venue: Venue::Simulator,
            judge: more_load,
        },
    ],
};

/// One size at one rate. Each list of shares has one for each run.
struct Point {
    nodes: u32,
    rate: f64,
    /// In one run.
    requests: f64,
    hit_ratio: Vec<f64>,
    /// Each threshold in seconds, with the shares within it.
    observed: Vec<(f64, Vec<f64>)>,
    mm1: Vec<Prediction>,
    /// At each threshold.
    mean_field: Vec<Figure>,
}

impl Point {
    /// One for each phase, as forecast from the calibrations that the runs of `calibrated` left.
    fn all_of(variant: &Variant<'_>, calibrated: &Variant<'_>) -> Judged<Vec<Self>> {
        let own = calibrated.each(|run| run.calibration().cloned())?;
        let mm1 = own.iter().map(|it| it.clone().as_model(ModelName::Mm1)).collect::<Result<Vec<_>, _>>()?;
        let nodes = variant.cluster.nodes;
        let point = |(index, phase): (usize, &PhaseOutcome)| {
            let forecasts =
                |all: &[Parameters]| all.iter().map(|it| it.forecast(phase.rate, nodes)).collect::<Vec<_>>();
            // A calibration takes the steps between phases for bursts, so those have the run's own prediction.
            let steady = (variant.experiment.phases.len() == 1).then(|| forecasts(&own));
            let mean_field = |(at, within): (usize, &Within)| match &steady {
                Some(forecasts) => forecast_share(forecasts, within.seconds),
                None => Figure::mean(variant.phase_values(index, |phase| phase.within.get(at)?.predicted)),
            };
            let shares = |at: usize| variant.phase_values(index, |phase| phase.within.get(at)?.observed);
            Self {
                nodes,
                rate: phase.rate,
                requests: phase.requests.scheduled as f64,
                hit_ratio: variant.phase_values(index, |phase| hit_ratio(phase.tiers)),
                observed: phase.within.iter().enumerate().map(|(at, it)| (it.seconds, shares(at))).collect(),
                mm1: forecasts(&mm1),
                mean_field: phase.within.iter().enumerate().map(mean_field).collect(),
            }
        };
        Ok(variant.runs[0].result.record.phases.iter().enumerate().map(point).collect())
    }

    /// Of a share of its requests, if they were independent. Queues make it larger.
    fn variance(&self, share: f64) -> f64 {
        share * (1.0 - share) / self.requests
    }

    fn is_in_range(&self) -> bool {
        self.mm1.iter().all(|forecast| forecast.valid)
    }

    fn within(&self, seconds: f64) -> Judged<&[f64]> {
        let found = self.observed.iter().find(|(threshold, _)| (threshold - seconds).abs() < 1e-9);
        found.map(|(_, shares)| &shares[..]).ok_or(LabError::Lacks("one of the thresholds of 5 ms and 50 ms"))
    }
}

/// `mm1`'s worst error in each run with its variance, on one side of its limit and at thresholds from `least` up.
fn worst_errors(points: &[Point], in_range: bool, least: f64) -> Vec<(f64, f64)> {
    let of_run = |run: usize| {
        let errors = points.iter().filter(|point| point.is_in_range() == in_range).flat_map(|point| {
            point.observed.iter().filter(|(seconds, _)| *seconds >= least).map(move |(seconds, shares)| {
                ((point.mm1[run].within(*seconds) - shares[run]).abs(), point.variance(shares[run]))
            })
        });
        errors.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f64::NAN, f64::NAN))
    };
    (0..points.first().map_or(0, |point| point.mm1.len())).map(of_run).collect()
}

fn fits_below_its_limit(points: &[Point], worst: f64) -> Claim {
    let claimed = format!("an error of at most {}%", number(100.0 * worst));
    claim("Within its confidence limit, the model is close to what is measured.", claimed, at_most(worst))
        .tested_by(
            "mm1's worst error there",
            Figure::of_sampled(&worst_errors(points, true, 0.0)),
            Unit::Points,
        )
}

fn forecast_share(forecasts: &[Prediction], seconds: f64) -> Figure {
    Figure::mean(forecasts.iter().map(|forecast| forecast.within(seconds)))
}

fn sheet(title: String, points: &[Point], with_paper: bool) -> Sheet {
    let header = ["servers", "req/s", "hit ratio", "mm1's range", "within", "observed", "mm1", "meanField"];
    let mut sheet = Sheet::new(title, header.into_iter().chain(with_paper.then_some("paper's curve")));
    for point in points {
        let mut head = [
            point.nodes.to_string(),
            Unit::Count.write(point.rate),
            Figure::mean(point.hit_ratio.clone()).brief(Unit::Share),
            if point.is_in_range() { "inside" } else { "beyond" }.to_owned(),
        ];
        for ((seconds, shares), mean_field) in point.observed.iter().zip(&point.mean_field) {
            let paper = with_paper
                .then(|| Figure::single(stockholm().forecast(point.rate, point.nodes).within(*seconds)));
            let ours = [Figure::mean(shares.clone()), forecast_share(&point.mm1, *seconds), *mean_field];
            let shares = ours.into_iter().chain(paper).map(|share| share.brief(Unit::Share));
            sheet.push(std::mem::take(&mut head).into_iter().chain([time(*seconds)]).chain(shares));
        }
    }
    sheet
}

fn chart(points: &[Point], label: &str, x: fn(&Point) -> f64) -> Chart {
    let y = Axis::new("share of requests", Scale::Linear).format(share_label);
    let mut chart = Chart::new("Observed, and mm1", Axis::new(label, Scale::Linear), y);
    for (at, (seconds, _)) in points.iter().take(1).flat_map(|point| &point.observed).enumerate() {
        let observed =
            |point: &Point| Some((x(point), Figure::mean(point.observed.get(at)?.1.clone()).value));
        let forecast = |point: &Point| (x(point), forecast_share(&point.mm1, *seconds).value);
        chart = chart
            .with(format!("within {}", time(*seconds)), Stroke::Solid, points.iter().filter_map(observed))
            .with(format!("mm1, {}", time(*seconds)), Stroke::Paired, points.iter().map(forecast));
    }
    chart
}

/// The parameters that were fitted to a variant's first run, and the limit that follows from them.
fn fitted(variant: &Variant<'_>) -> Judged<String> {
    let parameters = variant.runs[0].calibration()?;
    let mm1 = parameters.mm1().ok_or(LabError::Lacks("a calibration.yaml that a run has written"))?;
    let server = mm1.servers.first().ok_or(LabError::Lacks("a calibrated server"))?;
    let HitRatio { intercept, slope } = server.hit_ratio;
    let line = match slope {
        0.0 => format!("{}, with no slope beyond chance", number(intercept)),
        _ => format!("{} {slope:+.6} × a server's req/s", number(intercept)),
    };
    let (nodes, disk_rate) = (variant.cluster.nodes, number(server.disk_rate));
    let limit = or_missing(mm1.limit_rate(nodes), |rate| Unit::Count.write(rate));
    let servers = counted(nodes, "server");
    Ok(format!(
        "mm1 as fitted on {servers}: {disk_rate} reads/s a disk; a hit ratio of {line}. Confidence limit: {limit} req/s."
    ))
}

fn validation(evidence: &Evidence<'_>, worst: f64) -> Judged<(Findings, Vec<Point>)> {
    let variant = evidence.first()?;
    let points = Point::all_of(variant, variant)?;
    let (beyond, within) = (worst_errors(&points, false, 0.05), worst_errors(&points, true, 0.05));
    let growth: Vec<_> = beyond
        .iter()
        .zip(within)
        .map(|(beyond, within)| (beyond.0 - within.0, beyond.1 + within.1))
        .collect();
    let claims = vec![
        fits_below_its_limit(&points, worst),
        claim("Beyond the limit, the model drifts off at 50 ms.", "a growing gap", at_least(NOTICEABLE))
            .tested_by(
                "the worst error beyond it, less the worst within it,",
                Figure::of_sampled(&growth),
                Unit::Points,
            ),
    ];
    let charts = vec![chart(&points, "requests a second", |point| point.rate)];
    Ok((Findings { tables: vec![sheet(fitted(variant)?, &points, false)], claims, charts }, points))
}

fn server(evidence: &Evidence<'_>) -> Judged<Findings> {
    let (mut findings, points) = validation(evidence, 0.0845)?;
    let [light, .., heavy] = &points[..] else { return Err(LabError::Lacks("two phases")) };
    let (hundreds, published) = ((heavy.rate - light.rate) / 100.0, -100.0 * PRODUCTION.hit_ratio.slope);
    let fall = |(from, to): (&f64, &f64)| {
        ((from - to) / hundreds, (light.variance(*from) + heavy.variance(*to)) / hundreds.powi(2))
    };
    let falls: Vec<_> = light.hit_ratio.iter().zip(&heavy.hit_ratio).map(fall).collect();
    let claimed = format!("by {} for every 100 req/s", Unit::Points.write(published));
    findings.claims.push(
        claim("The hit ratio falls as the rate rises.", claimed, about(published)).tested_by(
            "that fall",
            Figure::of_sampled(&falls),
            Unit::Points,
        ),
    );
    Ok(findings)
}

fn stockholm() -> Mm1 {
    Mm1 { servers: vec![PRODUCTION] }
}

fn what_if(evidence: &Evidence<'_>, calibrated: &Variant<'_>) -> Judged<Vec<Point>> {
    let points = evidence.variants.iter().map(|variant| Point::all_of(variant, calibrated));
    Ok(points.collect::<Judged<Vec<_>>>()?.into_iter().flatten().collect())
}

fn fewer_servers(evidence: &Evidence<'_>) -> Judged<Findings> {
    let today = evidence.variant("the site at 31 servers", |it| it.cluster.nodes == PRODUCTION.count)?;
    let points = what_if(evidence, today)?;
    let at =
        |nodes| points.iter().find(|point| point.nodes == nodes).ok_or(LabError::Lacks("one of the sizes"));
    let gains = |from, to| -> Judged<Vec<f64>> {
        Ok(at(to)?
            .within(0.005)?
            .iter()
            .zip(at(from)?.within(0.005)?)
            .map(|(more, fewer)| more - fewer)
            .collect())
    };
    // Any share will do, so only the model's range limits the answer.
    let in_range = Target { share: 0.0, seconds: 0.05 };
    let fewest =
        Parameters::try_from(stockholm())?.fewest_nodes(at(PRODUCTION.count)?.rate, in_range, 1..=1000);
    let claims = vec![
        claim(
            "With the paper's parameters, the model's range starts at 17 servers.",
            "17",
            between(17.0, 17.0),
        )
        .tested_by(
            "the size that `plan` gives",
            Figure::single(fewest.map_or(f64::NAN, f64::from)),
            Unit::Count,
        ),
        fits_below_its_limit(&points, WORST_ERROR),
        claim(
            "Further servers help a site of 20 far more than one of 50.",
            "the curves level off",
            at_least(NOTICEABLE),
        )
        .tested_by(
            "the gain within 5 ms from 17 to 22 servers, less that from 47 to 52,",
            Figure::difference(&gains(17, 22)?, &gains(47, 52)?),
            Unit::Points,
        ),
    ];
    let charts = vec![chart(&points, "servers", |point| point.nodes.into())];
    Ok(Findings { tables: vec![sheet(fitted(today)?, &points, true)], claims, charts })
}

fn more_load(evidence: &Evidence<'_>) -> Judged<Findings> {
    let variant = evidence.first()?;
    let points = what_if(evidence, variant)?;
    let at = |rate: f64| {
        points.iter().find(|it| (it.rate - rate).abs() < 1.0).ok_or(LabError::Lacks("one of the rates"))
    };
    let loss = |rate, seconds| {
        Judged::Ok(Figure::difference(at(1000.0)?.within(seconds)?, at(rate)?.within(seconds)?))
    };
    let limit = Figure::single(stockholm().limit_rate(variant.cluster.nodes).unwrap_or(f64::NAN));
    let claims = vec![
        claim(
            "With the paper's parameters, the model's range ends near 18,000 req/s.",
            "18,000",
            between(17_500.0, 18_500.0),
        )
        .tested_by("the limit that `predict` gives", limit, Unit::Count),
        fits_below_its_limit(&points, WORST_ERROR),
        claim("Going from 1,000 to 3,000 req/s costs nothing.", "no change to be seen", at_most(NOTICEABLE))
            .tested_by("the loss within 5 ms", loss(3000.0, 0.005)?, Unit::Points),
        claim("Going from 1,000 to 15,000 req/s does cost.", "a clear change", at_least(NOTICEABLE))
            .tested_by("the loss within 5 ms", loss(15_000.0, 0.005)?, Unit::Points),
        claim("The share within 50 ms holds up to 18,000 req/s.", "hardly any change", at_most(NOTICEABLE))
            .tested_by("its loss", loss(18_000.0, 0.05)?, Unit::Points),
    ];
    let charts = vec![chart(&points, "requests a second", |point| point.rate)];
    Ok(Findings { tables: vec![sheet(fitted(variant)?, &points, true)], claims, charts })
}
