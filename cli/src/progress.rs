//! A run's live progress on standard error: a bar on a terminal, and a line now and then anywhere else.

use std::fmt::Display;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use sojourn_control::{Controller, Decision};
use sojourn_report::units::{count, or_missing, percent};

use crate::output::note;

const BAR_PERIOD: Duration = Duration::from_millis(100);
const LINE_PERIOD: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Progress {
    /// `None` shows nothing at all.
    bar: Option<ProgressBar>,
    last_shown: Instant,
}

impl Progress {
    pub fn shown() -> Self {
        let style = ProgressStyle::with_template("{bar:16} {wide_msg}").expect("the template is well formed");
        Self { bar: Some(ProgressBar::new(1).with_style(style)), ..Self::silent() }
    }

    pub fn silent() -> Self {
        Self { bar: None, last_shown: Instant::now() }
    }

    /// A line that stays.
    pub fn say(&self, line: impl Display) {
        self.bar.iter().for_each(|bar| bar.suspend(|| note(&line)));
    }

    pub fn decided(&self, Decision { from, to, reason, .. }: &Decision) {
        self.say(format_args!("{from} → {to} nodes: {reason}"));
    }

    pub fn update(&mut self, controller: &Controller) {
        let Some(recorder) = controller.recorder() else { return };
        let (progress, outlook) = (recorder.progress(), controller.outlook());
        let stage = || match progress.phase {
            Some(phase) => format!("phase {phase}"),
            None if progress.elapsed < progress.total => "warm-up".to_owned(),
            None => "closing".to_owned(),
        };
        let line = || {
            format!(
                "{:.0}/{:.0} s  {}  {} req/s  {} nodes  within {}: {} (predicted {})  {} failed",
                progress.elapsed.as_secs_f64(),
                progress.total.as_secs_f64(),
                stage(),
                or_missing(outlook.rate, |rate| format!("{rate:.0}")),
                outlook.nodes,
                controller.spec().sla.latency,
                or_missing(outlook.reading, |reading| percent(reading.observed)),
                or_missing(outlook.reading.and_then(|reading| reading.predicted), percent),
                count(progress.bad),
            )
        };
        self.show(progress.elapsed.as_millis() as u64, progress.total.as_millis() as u64, line);
    }

    /// `line` is asked for only when it is time to show one.
    pub fn show(&mut self, done: u64, of: u64, line: impl FnOnce() -> String) {
        let Some(bar) = &self.bar else { return };
        if self.last_shown.elapsed() < if bar.is_hidden() { LINE_PERIOD } else { BAR_PERIOD } {
            return;
        }
        self.last_shown = Instant::now();
        if bar.is_hidden() {
            return note(line());
        }
        bar.set_length(of);
        bar.set_position(done);
        bar.set_message(line());
    }

    pub fn clear(&self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
