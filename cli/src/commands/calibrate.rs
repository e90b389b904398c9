//! `sojourn calibrate`.

use std::path::{Path, PathBuf};

use serde::Serialize;
use sojourn_crds::{ByteSize, Device, IoMode, MAX_OBJECT_BYTES, ServiceDistribution, Span};
use sojourn_model::{Calibration, Delay, Fit, Law, fit_service};
use sojourn_report::table::Table;
use sojourn_report::units::{count, points, time};
use sojourn_stats::Histogram;
use sojourn_storage_node::calibrate::{Measured, Survey};
use sojourn_wire::node::IoStatus;

use crate::failure::{Failure, Outcome};
use crate::output::{Format, note, print, print_json, results_folder, write_file};

/// With fewer lone reads, chance alone can put a share three points off.
const ENOUGH_READS: u64 = 1000;
/// A law that is further than this from the measurements is only a rough imitation.
const CLOSE_FIT: f64 = 0.1;

const EXAMPLES: &str = "Example:
  sojourn calibrate /mnt/ssd --size 64Ki --out ssd.yaml";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A folder on the volume. Its files are left alone, and nothing is left in it
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The size of each object
    #[arg(long, default_value = "16Ki")]
    size: ByteSize,
    /// How much to write and read from. Exceed any cache in the drive or under a virtual machine
    #[arg(long, default_value = "256Mi", value_name = "SIZE")]
    data_size: ByteSize,
    /// How long to read for
    #[arg(long, default_value = "10s")]
    duration: Span,
    /// How to read, as in spec.node.io: auto, uring or threads
    #[arg(long, default_value = "auto", value_parser = crate::input::named::<IoMode>)]
    io: IoMode,
    /// The parameter file to write [default: in a new folder under sojourn-results]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

/// Times are in seconds.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Findings {
    io: IoStatus,
    objects: u64,
    object_bytes: u64,
    depths: Vec<AtDepth>,
    /// Of the lone reads' times, the best first.
    fits: Vec<Fit>,
    concurrency: u32,
    device: Device,
    file: PathBuf,
    warnings: Vec<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct AtDepth {
    in_flight: u32,
    reads: u64,
    rate: f64,
    mean: f64,
    p50: f64,
    p99: f64,
}

pub fn execute(args: Args, format: Format) -> Outcome {
    args.check()?;
    let survey = Survey {
        directory: args.folder,
        object_bytes: args.size.0,
        data_bytes: args.data_size.0,
        io: args.io,
        duration: args.duration.0,
    };
    let measured = survey.run(|step| note(step))?.ok_or(Failure::Interrupted)?;
    let file = match args.out {
        Some(file) => file,
        None => results_folder(None, "volume")?.join("calibration.yaml"),
    };
    let findings = Findings::new(&measured, args.size, file);
    let service = Delay::measured(measured.service());
    write_file(
        &findings.file,
        Calibration { service, slots: findings.concurrency, ..Default::default() }.to_yaml(),
    )?;
    findings.warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));
    match format {
        Format::Text => print(findings.text()),
        Format::Json => print_json(&findings),
    }
}

impl Args {
    fn check(&self) -> Outcome {
        let Self { folder, size, data_size, duration, out, .. } = self;
        if size.0 > MAX_OBJECT_BYTES {
            return Err(Failure::bad_input(format!(
                "--size is {size}; use at most {}",
                ByteSize(MAX_OBJECT_BYTES)
            )));
        }
        if data_size < size {
            return Err(Failure::bad_input(format!(
                "--data-size is {data_size}, less than one object; use at least {size}"
            )));
        }
        if !(Span::millis(10)..=Span::secs(3600)).contains(duration) {
            return Err(Failure::bad_input(format!("--duration is {duration}; use from 10ms to 1h")));
        }
        check_writable(folder, "name a folder on the volume that you can write in")?;
        let space = rustix::fs::statvfs(folder)?;
        let free = ByteSize((space.f_bavail.saturating_mul(space.f_frsize) >> 10) << 10);
        if free < *data_size {
            return Err(Failure::bad_file(
                folder,
                format!("{free} is free and --data-size is {data_size}; lower it, or make room"),
            ));
        }
        if let Some(folder) = out.as_ref().filter(|out| out.is_dir()) {
            return Err(Failure::bad_file(folder, "it is a folder; give --out the name of a file"));
        }
        let beside = out.as_deref().and_then(Path::parent).filter(|parent| *parent != Path::new(""));
        check_writable(
            beside.unwrap_or(Path::new(".")),
            "choose another place for the parameter file with --out",
        )
    }
}

fn check_writable(folder: &Path, cure: &str) -> Outcome {
    let unusable = |error: std::io::Error| {
        Failure::bad_file(folder, format!("cannot write there ({}); {cure}", error.kind()))
    };
    tempfile::tempfile_in(folder).map(drop).map_err(unusable)
}

/// The device that is nearest to these service times, and how far from them its law is. A device cannot be
/// normal, but a gamma law with a large shape is nearly that.
fn imitation(fits: &[Fit], concurrency: u32) -> (Device, f64) {
    let device = |fit: &Fit| {
        let (distribution, mean, shape) = match fit.law {
            Law::Constant { mean } => (ServiceDistribution::Constant, mean, None),
            Law::Exponential { mean } => (ServiceDistribution::Exponential, mean, None),
            Law::Gamma { mean, shape } if (0.1..=1000.0).contains(&shape) => {
                (ServiceDistribution::Gamma, mean, Some(shape))
            }
            _ => return None,
        };
        let mean = Span::micros(((mean.seconds() * 1e6).round() as u64).max(1));
        Some((Device { distribution, mean, shape, concurrency }, fit.distance))
    };
    fits.iter().find_map(device).expect("a survey reads at least once, and a constant fits any times")
}

fn device_line(Device { distribution, mean, shape, concurrency }: &Device) -> String {
    let name = format!("{distribution:?}").to_lowercase();
    let shape = shape.map_or(String::new(), |shape| format!(", shape: {shape}"));
    format!("device: {{distribution: {name}, mean: {mean}{shape}, concurrency: {concurrency}}}")
}

impl AtDepth {
    fn new(in_flight: u32, rate: f64, times: &Histogram) -> Self {
        let [mean, p50, p99] =
            [times.mean(), times.quantile(0.5), times.quantile(0.99)].map(Option::unwrap_or_default);
        Self { in_flight, reads: times.count(), rate, mean, p50, p99 }
    }
}

impl Findings {
    fn new(measured: &Measured, size: ByteSize, file: PathBuf) -> Self {
        let (fits, concurrency) = (fit_service(measured.service()), measured.concurrency());
        let (device, distance) = imitation(&fits, concurrency);
        let reads = measured.service().count();
        let mut warnings = Vec::from_iter(measured.io.fallback.clone());
        if reads < ENOUGH_READS {
            warnings.push(format!("only {reads} lone reads were timed; raise --duration"));
        }
        if distance > CLOSE_FIT {
            warnings.push(format!(
                "no device's distribution fits well, so the device line is up to {} points off; the parameter file has the measured one",
                points(distance)
            ));
        }
        let depths =
            measured.depths.iter().map(|at| AtDepth::new(at.in_flight, at.rate, &at.service)).collect();
        let (io, objects) = (measured.io.clone(), measured.objects);
        Self { io, objects, object_bytes: size.0, depths, fits, concurrency, device, file, warnings }
    }

    fn text(&self) -> String {
        let mut depths = Table::new(["in flight", "reads/s", "mean", "p50", "p99"]);
        for at in &self.depths {
            depths.push([
                at.in_flight.to_string(),
                count(at.rate.round() as u64),
                time(at.mean),
                time(at.p50),
                time(at.p99),
            ]);
        }
        let mut fits = Table::new(["fit to lone reads", "worst error, points"]);
        self.fits.iter().for_each(|fit| fits.push([fit.law.name().to_owned(), points(fit.distance)]));
        let IoStatus { engine, direct, file_system, .. } = &self.io;
        format!(
            "{} objects of {} on {file_system}, read with {engine} {}\n\n{depths}\n\n{fits}\n\n\
             The volume serves about {} at once. To imitate it, put this under spec.node:\n  {}\n\n\
             Wrote {}, for sojourn predict and sojourn plan.\n",
            count(self.objects),
            ByteSize(self.object_bytes),
            if *direct { "and O_DIRECT" } else { "through the page cache" },
            self.concurrency,
            device_line(&self.device),
            self.file.display(),
        )
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use sojourn_crds::{Node, StorageClusterSpec, from_value, yaml_documents};
    use sojourn_stats::NodeActivity;
    use sojourn_storage::{Disks, Job, Submitted};

    use super::*;

    fn imitated(times: &Histogram) -> Device {
        let line = device_line(&imitation(&fit_service(times), 2).0);
        let document = yaml_documents(format!("node:\n  {line}\n").as_bytes()).unwrap().remove(0);
        let spec: StorageClusterSpec = from_value(document, "spec").unwrap();
        spec.validate().unwrap();
        spec.node.device.unwrap()
    }

    #[test]
    fn the_line_printed_for_a_shaped_disks_times_is_that_disks_device() {
        use ServiceDistribution::{Constant, Exponential, Gamma};
        for (distribution, shape) in [(Constant, None), (Exponential, None), (Gamma, Some(3.0))] {
            let device = Device { distribution, mean: Span::millis(8), shape, concurrency: 2 };
            let (mut disks, mut activity) =
                (Disks::new(&Node::default(), Some(&device), 1), NodeActivity::default());
            for _ in 0..20_000 {
                let Submitted::Started(read) =
                    disks.submit(0, (Job::Read, ()), Duration::ZERO, &mut activity)
                else {
                    panic!()
                };
                disks.finish(0, Job::Read, read.start, read.hold_until, &mut activity);
            }
            let found = imitated(&activity.work.disk_service);
            assert_eq!((found.distribution, found.concurrency), (distribution, 2));
            assert!((found.mean.seconds() / 0.008 - 1.0).abs() < 0.03, "{found:?}");
            assert!((found.shape.unwrap_or(3.0) - 3.0).abs() < 0.15, "{found:?}");
        }
    }

    #[test]
    fn times_with_one_long_stall_still_give_a_valid_device() {
        let mut times = Histogram::default();
        (0..10_000).for_each(|_| times.record(Duration::from_micros(100)));
        times.record(Duration::from_secs(1));
        assert_eq!(imitated(&times).mean, Span::micros(200));
    }
}
