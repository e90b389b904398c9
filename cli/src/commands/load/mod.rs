//! `sojourn load`.

mod args;
mod plan;
mod report;
mod result;

use std::fs::File;
use std::io::{BufReader, Seek};
use std::path::Path;

use anyhow::{Context, anyhow};
use sojourn_loadgen::server::{self, Load, Measured};
use sojourn_report::units::count;
use sojourn_wire::process;

pub use self::args::Args;
use self::result::LoadResult;
use crate::backend::interruption;
use crate::failure::{Failure, Outcome};
use crate::output::{self, Format, note, remove_stale, write_file};
use crate::progress::Progress;

pub fn execute(args: Args, format: Format) -> Outcome {
    let (load, dataset) = plan::plan(&args)?;
    let folder = output::results_folder(args.out.as_deref(), "load")?;
    process::init_logging(tracing::level_filters::LevelFilter::WARN);
    let _exporting = sojourn_telemetry::start(sojourn_telemetry::Role::Generator);
    // Only an empty folder can be removed this way.
    let measured = send(&load, &folder, args.requests).inspect_err(|_| drop(std::fs::remove_dir(&folder)))?;
    let result = LoadResult::new(&args.url, &load, dataset, &measured);
    match format {
        Format::Text => output::print(format_args!("\n{}\n", result.to_text()))?,
        Format::Json => output::print_json(&result)?,
    }
    write_file(&folder.join("result.json"), serde_json::to_string_pretty(&result)? + "\n")?;
    write_file(&folder.join("report.html"), result.to_html(&measured))?;
    for stale in ["calibration.yaml", sojourn_report::comparison::FILE] {
        remove_stale(&folder.join(stale))?;
    }
    note(format_args!("The report is {}", folder.join("report.html").display()));
    match result.whole.requests {
        _ if !result.complete => Err(Failure::Interrupted),
        requests if requests.ok == 0 && result.statuses.contains_key(&404) && load.url.has_keys() => Err(
            anyhow!("no request succeeded; if the server lacks the objects, write them first with --preload")
                .into(),
        ),
        requests if requests.ok == 0 && requests.scheduled > 0 => Err(anyhow!("no request succeeded").into()),
        _ => Ok(()),
    }
}

fn send(load: &Load, folder: &Path, with_log: bool) -> Outcome<Measured> {
    let (mut progress, stop) = (Progress::shown(), interruption());
    if load.preload {
        progress.say(format_args!("Writing {} objects first", count(load.workload.keys().count().into())));
    }
    process::runtime(1)?.block_on(stop.run_until_cancelled(load.prepare())).ok_or(Failure::Interrupted)??;

    let generators = if with_log { load.experiment.generators } else { 0 };
    let mut parts = (0..generators).map(|_| tempfile::tempfile_in(folder)).collect::<Result<Vec<_>, _>>()?;
    let total = load.workload.timetable().end();
    let show = |server::Progress { elapsed, ok, failed }| {
        let (done, of) = match load.limit {
            Some(limit) => (ok + failed, limit),
            None => (elapsed.min(total).as_millis() as u64, total.as_millis() as u64),
        };
        progress.show(done, of, || {
            format!("{:.0} s  {} ok  {} failed", elapsed.as_secs_f64(), count(ok), count(failed))
        });
    };
    let measured = load.send(parts.iter().map(File::try_clone).collect::<Result<_, _>>()?, stop, show);
    progress.clear();
    let (measured, log) = (measured?, folder.join(sojourn_workload::log::FILE));
    if with_log {
        parts.iter_mut().try_for_each(Seek::rewind)?;
        let merged = File::create(&log)
            .and_then(|out| sojourn_workload::log::merge(parts.iter().map(BufReader::new), out));
        merged.with_context(|| format!("cannot write {}", log.display()))?;
    } else {
        remove_stale(&log)?;
    }
    Ok(measured)
}
