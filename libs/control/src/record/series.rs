//! A run over time: its SLA windows, and its load and size.

use std::time::Duration;

use sojourn_crds::Sla;

use super::{Mean, Moment, WindowLatency, WindowOutcome};
use crate::Bottleneck;

/// Beyond this, neighbouring moments are merged, so that days of load still give a small file.
const MAX_MOMENTS: usize = 2048;

#[derive(Clone, Debug, Default)]
pub(super) struct WindowSum {
    pub span: Duration,
    pub requests: u64,
    /// For each of the SLA's objectives.
    pub within: Vec<u64>,
    pub predicted: Mean,
    pub forecast: Mean,
}

impl WindowSum {
    pub fn meets(&self, sla: &Sla) -> bool {
        let mut objectives = sla.objectives().zip(&self.within);
        objectives.all(|(objective, within)| objective.is_met(*within as f64, self.requests as f64))
    }
}

pub(super) fn outcomes(
    windows: &[WindowSum],
    findings: &[(WindowLatency, Option<Bottleneck>)],
    sla: &Sla,
) -> Vec<WindowOutcome> {
    let mut end = Duration::ZERO;
    let outcome = |(index, window): (usize, &WindowSum)| {
        end += window.span;
        let (latency, bottleneck) = findings.get(index).copied().unwrap_or_default();
        let within = window.within.first().filter(|_| window.requests > 0);
        WindowOutcome {
            start: (end - window.span).as_secs_f64(),
            seconds: window.span.as_secs_f64(),
            requests: window.requests,
            observed: within.map(|within| *within as f64 / window.requests as f64),
            predicted: window.predicted.get(),
            forecast: window.forecast.get(),
            met: window.meets(sla),
            latency,
            bottleneck,
        }
    };
    windows.iter().enumerate().map(outcome).collect()
}

#[derive(Debug, Default)]
pub(super) struct Timeline {
    pub moments: Vec<Moment>,
    /// A moment takes in two to this power slices.
    halvings: u32,
    slices: u64,
}

impl Timeline {
    pub fn push(&mut self, moment: Moment) {
        if self.moments.len() == MAX_MOMENTS && self.slices.trailing_zeros() >= self.halvings {
            self.moments = self.moments.chunks_exact(2).map(|pair| joined(pair[0], pair[1])).collect();
            self.halvings += 1;
        }
        match self.moments.last_mut() {
            Some(last) if self.slices.trailing_zeros() < self.halvings => *last = joined(*last, moment),
            _ => self.moments.push(moment),
        }
        self.slices += 1;
    }
}

fn joined(first: Moment, second: Moment) -> Moment {
    let seconds = first.seconds + second.seconds;
    let mean = |early: f64, late: f64| early + (late - early) * second.seconds / seconds;
    Moment {
        start: first.start,
        seconds,
        rate: mean(first.rate, second.rate),
        nodes: mean(first.nodes, second.nodes),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_timeline_stays_small_and_keeps_its_totals() {
        let mut timeline = Timeline::default();
        for second in 0..10_001 {
            timeline.push(Moment {
                start: f64::from(second),
                seconds: 1.0,
                rate: f64::from(second),
                nodes: 3.0,
            });
        }
        let moments = &timeline.moments;
        assert!((MAX_MOMENTS / 2..=MAX_MOMENTS).contains(&moments.len()));
        assert!(moments.windows(2).all(|pair| pair[0].start + pair[0].seconds == pair[1].start));
        let requests: f64 = moments.iter().map(|moment| moment.rate * moment.seconds).sum();
        assert!((requests - 10_000.0 * 10_001.0 / 2.0).abs() < 1e-3);
    }

    #[test]
    fn a_window_exactly_on_the_objective_meets_it() {
        let window = |within| WindowSum { requests: 1000, within: vec![within], ..WindowSum::default() };
        let sla = Sla { percentile: 99.9, ..Sla::default() };
        assert_eq!([999, 998].map(|within| window(within).meets(&sla)), [true, false]);
    }
}
