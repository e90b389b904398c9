//! From the flags and their files to a load that is ready to send. Nothing is sent here.

use std::path::{Path, PathBuf};
use std::time::Duration;

use hyper::Method;
use serde_json::{Value, json};
use sojourn_crds::{Dataset, ExperimentSpec, Invalid, MAX_FILE_BYTES, Manifest, Span, from_value};
use sojourn_loadgen::file_source;
use sojourn_loadgen::server::{Load, Trust, Url};
use sojourn_workload::{Receiver, Workload, Ycsb};

use super::Args;
use crate::commands::file_flags::blame_flag;
use crate::failure::{Failure, Outcome};
use crate::input::read_small_file;
use crate::output::note;

const TICK: Duration = Duration::from_millis(250);
/// The timetable of a run that ends after a number of operations.
const UNTIL_DONE: Span = Span::secs(7 * 86_400);

struct Described {
    experiment: ExperimentSpec,
    dataset: Dataset,
    input_file: Option<PathBuf>,
    limit: Option<u64>,
}

pub fn plan(args: &Args) -> Outcome<(Load, Dataset)> {
    let url = Url::parse(&args.url, names_objects(args)).map_err(Failure::bad_input)?;
    if args.file.any() && args.trace.is_none() && args.rate_series.is_none() {
        return Err(Failure::bad_input("the flags for reading a file need --trace or --rate-series"));
    }
    Invalid::unless_within("compressibility", args.compressibility, 0.0..=1.0).map_err(blame_flag)?;
    let blame = |invalid| match &args.experiment {
        Some(path) => Failure::bad_file(path, invalid),
        None => blame_flag(invalid),
    };
    let Described { mut experiment, dataset, input_file, limit } = match &args.experiment {
        Some(path) => from_spec(path)?,
        None => from_flags(args)?,
    };
    if args.writes && experiment.trace.is_none() {
        return Err(Failure::bad_input("--writes is for a trace; to add writes to another load, use --mix"));
    }
    apply_settings(args, &mut experiment);
    dataset.validate().and_then(|()| experiment.validate_sending()).map_err(blame)?;
    let receiver = Receiver { dataset: &dataset, tick: TICK, replays_writes: args.writes };
    let workload = Workload::for_receiver(&experiment, receiver, input_file.as_deref().map(file_source))
        .map_err(blame)?;
    let load = Load {
        headers: args.headers.iter().cloned().collect(),
        trust: if args.insecure {
            Trust::Any
        } else {
            args.ca.clone().map_or(Trust::System, Trust::Authorities)
        },
        fixed: fixed_request(args)?,
        compressibility: args.compressibility,
        content_seed: dataset.seed,
        preload: args.preload,
        limit,
        ..Load::new(url, experiment, workload)
    };
    load.check_trust().map_err(|error| Failure::bad_input(format!("{error:#}")))?;
    Ok((load, dataset))
}

fn names_objects(args: &Args) -> bool {
    let files = [&args.trace, &args.ycsb, &args.experiment].iter().any(|file| file.is_some());
    let models = [&args.keys, &args.mix, &args.sizes].iter().any(|model| model.is_some());
    files || models || args.objects.is_some() || args.size.is_some() || args.preload
}

/// The flags that hold for a load from a spec too.
fn apply_settings(args: &Args, experiment: &mut ExperimentSpec) {
    experiment.seed = args.seed.unwrap_or(experiment.seed);
    experiment.warmup = args.warmup.or(experiment.warmup);
    experiment.generators = args.generators.unwrap_or(experiment.generators);
    experiment.max_in_flight = args.max_in_flight.unwrap_or(experiment.max_in_flight);
    if let Some(timeout) = args.timeout {
        experiment.timeout = timeout;
        experiment.thresholds.iter_mut().for_each(|threshold| *threshold = timeout.min(*threshold));
    }
    if !args.thresholds.is_empty() {
        experiment.thresholds.clone_from(&args.thresholds);
    }
}

fn from_spec(path: &Path) -> Outcome<Described> {
    let manifest =
        Manifest::parse(&read_small_file(path)?).map_err(|invalid| Failure::bad_file(path, invalid))?;
    let [experiment] = &manifest.experiments[..] else {
        return Err(Failure::bad_file(
            path,
            format!("it holds {} Experiments; give a file with one", manifest.experiments.len()),
        ));
    };
    let experiment = experiment.spec.clone();
    if experiment.is_sweep() {
        return Err(Failure::bad_file(path, "`sojourn load` sends one load; remove `sweep` and `repeats`"));
    }
    let is_meant = |name: &str| experiment.cluster == name || manifest.clusters.len() == 1;
    let cluster = manifest.clusters.iter().find(|cluster| is_meant(&cluster.name));
    if cluster.is_none() && !manifest.clusters.is_empty() {
        return Err(Failure::bad_file(
            path,
            "spec.cluster: name the StorageCluster whose dataset is to be used",
        ));
    }
    Ok(Described {
        dataset: cluster.map(|cluster| cluster.spec.dataset.clone()).unwrap_or_default(),
        input_file: experiment.input_file().map(|file| path.parent().unwrap_or(path).join(file.path)),
        experiment,
        limit: None,
    })
}

fn from_flags(args: &Args) -> Outcome<Described> {
    let ycsb = args.ycsb.as_deref().map(read_ycsb).transpose()?;
    let ycsb = ycsb.as_ref();
    let mut arrivals = args.arrivals.as_ref().map_or(json!({}), |arrivals| arrivals.to_value("process"));
    args.think_time.iter().for_each(|time| arrivals["thinkTime"] = json!(time));
    let mut spec = json!({
        "warmup": 0,
        "arrivals": arrivals,
        "keys": args.keys.as_ref().map_or(json!(ycsb.map(|ycsb| &ycsb.keys)), |keys| keys.to_value("distribution")),
        "mix": args.mix.as_ref().map_or(json!(ycsb.map(|ycsb| ycsb.mix)), |mix| mix.to_value("operation")),
    });
    let input_file = args.trace.clone().or(args.rate_series.clone());
    let mut limit = None;
    if let Some(path) = &input_file {
        let mut file = args.file.spec(path);
        (file["speed"], file["scale"], file["peak"]) =
            (args.speed.into(), args.scale.into(), args.peak.into());
        spec[if args.trace.is_some() { "trace" } else { "rateSeries" }] = file;
    } else {
        limit = ycsb.and_then(|ycsb| ycsb.operations).filter(|_| args.duration.is_none());
        spec["phases"] = json!([phase(args, ycsb, limit.is_some())?]);
    }
    let dataset = json!({
        "objects": args.objects.or(ycsb.map(|ycsb| ycsb.objects)).or(args.trace.as_ref().map(|_| 0)),
        "size": args.size.or(ycsb.map(|ycsb| ycsb.size)),
        "sizes": args.sizes.as_ref().map(|sizes| sizes.to_value("distribution")),
    });
    let (experiment, dataset) = (from_value(spec, "spec"), from_value(dataset, "spec.dataset"));
    Ok(Described {
        experiment: experiment.map_err(blame_flag)?,
        dataset: dataset.map_err(blame_flag)?,
        input_file,
        limit,
    })
}

fn phase(args: &Args, ycsb: Option<&Ycsb>, is_limited: bool) -> Outcome<Value> {
    let usual = if is_limited { UNTIL_DONE } else { Span::secs(10) };
    let duration = args.duration.or(ycsb.and_then(|ycsb| ycsb.seconds).map(Span::secs)).unwrap_or(usual);
    let (rate, clients) = match (args.rate, args.clients, ycsb) {
        (None, None, None) => {
            return Err(Failure::bad_input(
                "say how much to send: --rate 100, --clients 8, or a file such as --trace access.log",
            ));
        }
        (None, None, Some(ycsb)) => (ycsb.rate, ycsb.rate.is_none().then_some(ycsb.clients)),
        (rate, clients, _) => (rate, clients),
    };
    Ok(json!({"duration": duration, "rate": rate, "rampTo": args.ramp_to, "clients": clients}))
}

fn read_ycsb(path: &Path) -> Outcome<Ycsb> {
    let ycsb = Ycsb::read(&file_source(path)).map_err(|error| Failure::bad_file(path, error))?;
    if !ycsb.ignored.is_empty() {
        note(format_args!(
            "{}: not used, since a record is one object: {}",
            path.display(),
            ycsb.ignored.join(", ")
        ));
    }
    Ok(ycsb)
}

fn fixed_request(args: &Args) -> Outcome<Option<(Method, hyper::body::Bytes)>> {
    let Some(path) = &args.body else {
        return Ok(args.method.clone().map(|method| (method, Default::default())));
    };
    let body = read_small_file(path)?;
    if body.len() > MAX_FILE_BYTES {
        return Err(Failure::bad_file(
            path,
            format!(
                "a body is at most {} MiB; for larger ones use --mix write=1 and --size",
                MAX_FILE_BYTES >> 20
            ),
        ));
    }
    Ok(Some((args.method.clone().unwrap_or(Method::POST), body.into())))
}
