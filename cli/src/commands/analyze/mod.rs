//! `sojourn analyze`.

mod charts;
mod report;

use std::path::{Path, PathBuf};

use serde_json::json;
use sojourn_analysis::{Analysis, imitate_ycsb};
use sojourn_crds::{Span, from_value};
use sojourn_loadgen::file_source;
use sojourn_workload::{Series, Source, Ycsb};

use crate::commands::file_flags::{FileFlags, blame_flag};
use crate::failure::{Failure, Outcome};
use crate::output::{self, Format, note, write_file};

const EXAMPLES: &str = "Examples:
  sojourn analyze access.log.gz
  sojourn analyze photos.txt --columns time=1,key=2,size=5 --out found";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A trace, a series of counts or a YCSB workload; plain, gzip or zstd
    file: PathBuf,

    /// Count a trace's requests in bins of this length [default: from its length and its clock]
    #[arg(long, value_name = "TIME")]
    bin: Option<Span>,

    /// The folder for report.html, analysis.json and imitation.yaml [default: a new one in sojourn-results; none with -o json]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    #[command(flatten)]
    reading: FileFlags,
}

pub fn execute(args: Args, format: Format) -> Outcome {
    let source = file_source(&args.file);
    if !args.reading.any() && Ycsb::recognises(&source) {
        return translate_ycsb(&args, &source, format);
    }
    let analysis = analyse(&args, source)?;
    let name = args.file.file_name().unwrap_or_default().to_string_lossy();
    match format {
        Format::Text => output::print(report::to_text(&name, &analysis))?,
        Format::Json => output::print_json(&analysis)?,
    }
    if format == Format::Text || args.out.is_some() {
        let folder = output::results_folder(args.out.as_deref(), "analysis")?;
        write_file(&folder.join("analysis.json"), serde_json::to_string_pretty(&analysis)? + "\n")?;
        write_file(&folder.join("report.html"), report::to_html(&name, &analysis))?;
        write_imitation(&folder, analysis.experiment.as_deref())?;
        note(format_args!("The plots are in {}", folder.join("report.html").display()));
    }
    Ok(())
}

fn analyse(args: &Args, source: Source) -> Outcome<Analysis> {
    let names = |role| args.reading.columns.as_ref().is_some_and(|columns| columns.named.contains_key(role));
    let is_series =
        !names("key") && (names("count") || args.reading.step.is_some() || Series::recognises(&source));
    let spec = args.reading.spec(&args.file);
    let analysis = match args.bin {
        Some(_) if is_series => {
            return Err(Failure::bad_input("--bin is for a trace; a series is analysed in its own steps"));
        }
        None if is_series => {
            from_value(spec, "spec.rateSeries").and_then(|series| Analysis::of_series(&source, &series))
        }
        bin => from_value(spec, "spec.trace")
            .and_then(|trace| Analysis::of_trace(source, trace, bin.map(|bin| bin.0))),
    };
    analysis.map_err(blame_flag)
}

fn translate_ycsb(args: &Args, source: &Source, format: Format) -> Outcome {
    let ycsb = Ycsb::read(source).map_err(|error| Failure::bad_file(&args.file, error))?;
    let experiment = imitate_ycsb(&ycsb);
    if args.out.is_some() {
        write_imitation(&output::results_folder(args.out.as_deref(), "analysis")?, Some(&experiment))?;
    }
    if !ycsb.ignored.is_empty() {
        note(format_args!("Not used, since a record is one object: {}", ycsb.ignored.join(", ")));
    }
    match format {
        Format::Text => output::print(experiment),
        Format::Json => output::print_json(
            &json!({"kind": "ycsb", "requests": ycsb.operations, "keys": ycsb.objects, "mix": ycsb.mix, "experiment": experiment}),
        ),
    }
}

fn write_imitation(folder: &Path, experiment: Option<&str>) -> Outcome {
    let path = folder.join("imitation.yaml");
    match experiment {
        Some(experiment) => Ok(write_file(&path, experiment)?),
        None => Ok(output::remove_stale(&path)?),
    }
}
