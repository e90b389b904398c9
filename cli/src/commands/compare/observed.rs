//! What a file of spans says of the reads in it.

use std::path::Path;
use std::time::Duration;

use sojourn_crds::Span;
use sojourn_loadgen::file_source;
use sojourn_stats::Histogram;
use sojourn_telemetry::Role;
use sojourn_telemetry::file::{self, Contents, FileError, TracedRead};

use crate::failure::{Failure, Outcome};

pub struct Observed {
    pub role: Role,
    pub reads: u64,
    /// Of those that succeeded.
    pub latency: Histogram,
    /// In the order of `StageSeconds::by_stage`.
    pub stages: [Histogram; 4],
    /// For each threshold, the reads that succeeded within it.
    pub within: Vec<(Span, u64)>,
    /// The reads that the traced ones stand for, if every one says how it was sampled.
    represented: Option<f64>,
    first: Duration,
    last: Duration,
}

impl Observed {
    /// Generators see the whole of a request, so access points' spans are used only in their absence.
    pub fn read(path: &Path, thresholds: &[Span]) -> Outcome<(Self, Contents)> {
        let mut by_role = [Role::Generator, Role::AccessPoint].map(|role| Self::new(role, thresholds));
        let mut has_generators = false;
        let take = |read: TracedRead| {
            has_generators |= read.role == Role::Generator;
            by_role
                .iter_mut()
                .filter(|it| it.role == read.role && !read.is_warmup)
                .for_each(|it| it.add(&read));
        };
        let contents = (sojourn_workload::open_text(&file_source(path)).map_err(FileError::from))
            .and_then(|text| file::read(text, take))
            .map_err(|error| Failure::bad_file(path, error))?;
        let [generators, access_points] = by_role;
        let observed = if has_generators { generators } else { access_points };
        let problem = match contents.spans {
            _ if observed.reads > 0 => return Ok((observed, contents)),
            0 => "it holds no spans; give the file of a collector's file exporter".to_owned(),
            _ if has_generators => "all its requests are of the warm-up".to_owned(),
            spans => format!("none of its {spans} spans is of a read at Sojourn's generator or access point"),
        };
        Err(Failure::bad_file(path, problem))
    }

    fn new(role: Role, thresholds: &[Span]) -> Self {
        Self {
            role,
            reads: 0,
            latency: Histogram::default(),
            stages: Default::default(),
            within: thresholds.iter().map(|threshold| (*threshold, 0)).collect(),
            represented: Some(0.0),
            first: Duration::MAX,
            last: Duration::ZERO,
        }
    }

    fn add(&mut self, read: &TracedRead) {
        self.reads += 1;
        self.represented = self.represented.zip(read.sampled_share).map(|(sum, share)| sum + share.recip());
        (self.first, self.last) = (self.first.min(read.start), self.last.max(read.start));
        if !read.ok {
            return;
        }
        self.latency.record(read.latency);
        self.within
            .iter_mut()
            .for_each(|(threshold, count)| *count += u64::from(read.latency <= threshold.0));
        if let Some([backlog, queue, service]) = read.stages {
            let times = [backlog, queue, service, read.latency.saturating_sub(backlog + queue + service)];
            self.stages.iter_mut().zip(times).for_each(|(stage, time)| stage.record(time));
        }
    }

    pub fn seconds(&self) -> f64 {
        (self.last - self.first).as_secs_f64()
    }

    /// Of all reads, traced or not. The time from the first to the last holds one gap fewer than there are reads.
    pub fn rate(&self) -> Option<f64> {
        let gaps = (self.reads - 1) as f64 / self.reads as f64;
        self.represented.filter(|_| self.last > self.first).map(|reads| reads * gaps / self.seconds())
    }
}
