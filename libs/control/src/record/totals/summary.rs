//! From the sums to the record.

use sojourn_stats::{AccessPointActivity, Cumulative, Histogram, Stays, Tally};

use super::{PhaseSum, Totals, WorkSum, curve_seconds};
use crate::record::*;

impl Quantiles {
    pub fn of(histogram: &Histogram) -> Self {
        let [p50, p90, p95, p99, p999, max] =
            [0.5, 0.9, 0.95, 0.99, 0.999, 1.0].map(|share| histogram.quantile(share));
        Self { mean: histogram.mean(), p50, p90, p95, p99, p999, max }
    }
}

impl Requests {
    pub fn of(tally: &Tally, routing: &AccessPointActivity) -> Self {
        let AccessPointActivity { retries, extra_reads, declined, forwarded, .. } = *routing;
        let Tally { ok, corrupt, errors, timed_out, dropped, .. } = *tally;
        Self {
            scheduled: tally.scheduled(),
            ok,
            failed: tally.failed(),
            corrupt,
            errors,
            timed_out,
            dropped,
            retries,
            extra_reads,
            declined,
            forwarded,
        }
    }
}

impl Tiers {
    pub fn reads(&self) -> u64 {
        self.memory + self.disk + self.replica + self.origin
    }
}

impl TierOutcome {
    fn of(hits: u64, misses: u64, stays: &Stays) -> Self {
        let hit_ratio = (hits + misses > 0).then(|| hits as f64 / (hits + misses) as f64);
        Self { hit_ratio, evicted: stays.evicted, stay_seconds: stays.mean_seconds() }
    }
}

impl Totals {
    /// A size is advised only for a run that the model `covers`.
    pub fn finish(self, complete: bool, covers: bool) -> Record {
        let mut tally = Tally::default();
        self.phases.iter().for_each(|phase| tally.merge(&phase.tally));
        let mut routing = AccessPointActivity::default();
        self.phases.iter().for_each(|phase| routing.merge(&phase.routing));
        let phases = self.phase_outcomes();
        let cells = || phases.iter().flat_map(|phase| &phase.within);
        let stages = self.stages(&tally);
        let accuracy = |(model, sum): &(_, accuracy::ModelSum)| {
            let errors =
                Errors::of(cells().filter_map(|cell| cell.observed.zip(cell.models.get(model).copied())))?;
            Some(sum.accuracy(*model, errors, stages, &self.waits))
        };
        let models: Vec<_> = self.models.iter().filter_map(accuracy).collect();
        let windows = series::outcomes(&self.windows, &self.diagnosis.findings, &self.sla);
        let missed = || windows.iter().filter(|window| !window.met);
        let total = |tier: fn(&Tiers) -> u64| phases.iter().map(|phase| tier(&phase.tiers)).sum();
        let tiers = Tiers {
            memory: total(|t| t.memory),
            disk: total(|t| t.disk),
            replica: total(|t| t.replica),
            origin: total(|t| t.origin),
        };
        Record {
            complete,
            seconds: self.phases.iter().map(|phase| phase.span).sum::<std::time::Duration>().as_secs_f64(),
            requests: Requests::of(&tally, &routing),
            latency: Quantiles::of(&tally.stages.latency),
            send_lag: Quantiles::of(&tally.send_lag),
            sla: SlaOutcome {
                met: missed().next().is_none(),
                fraction: tally.share_within(self.sla_bound()),
                violation_seconds: missed().fold(0.0, |seconds, window| seconds + window.seconds),
            },
            node_seconds: self.node_seconds,
            prediction: models.first().cloned(),
            models,
            forecast: Errors::of(cells().filter_map(|cell| cell.observed.zip(cell.forecast))),
            sizing: (covers && !self.has_closed_loop).then(|| self.diagnosis.sizing()).flatten(),
            storage: self.storage(tiers),
            tiers,
            stages,
            nodes: self.node_outcomes(),
            distribution: self.distribution(&tally),
            warnings: self.warnings(&tally, complete),
            tenants: TenantOutcome::all(&self.tenants, &tally, &self.bounds),
            phases,
            windows,
            scaling: self.scaling,
            recommendations: self.recommendations,
            timeline: self.timeline.moments,
        }
    }

    fn storage(&self, Tiers { memory, disk, replica, origin }: Tiers) -> Storage {
        Storage {
            writes: self.phases.iter().map(|phase| phase.writes).sum(),
            disk_writes: self.nodes.values().map(|node| node.writes).sum(),
            chores: self.nodes.values().map(|node| node.chores).sum(),
            compacted_bytes: self.upkeep.compacted_bytes,
            transferred: self.upkeep.transferred,
            damaged: self.upkeep.damaged,
            memory: TierOutcome::of(memory, disk + replica + origin, &self.upkeep.memory_stays),
            disk: TierOutcome::of(disk, replica + origin, &self.upkeep.disk_stays),
            replica: TierOutcome::of(replica, origin, &Stays::default()),
        }
    }

    fn phase_outcomes(&self) -> Vec<PhaseOutcome> {
        let mut end = std::time::Duration::ZERO;
        let outcome = |(phase, plan): (&PhaseSum, &sojourn_stats::PhasePlan)| {
            end += phase.span;
            PhaseOutcome {
                start: (end - phase.span).as_secs_f64(),
                seconds: phase.span.as_secs_f64(),
                rate: if self.has_closed_loop {
                    phase.tally.scheduled() as f64 / phase.span.as_secs_f64()
                } else {
                    plan.rate
                },
                nodes: phase.nodes,
                requests: Requests::of(&phase.tally, &phase.routing),
                latency: Quantiles::of(&phase.tally.stages.latency),
                tiers: phase.work.tiers,
                disk_load: phase.work.disk_load(),
                within: self.thresholds.iter().map(|threshold| self.within(phase, threshold.0)).collect(),
            }
        };
        self.phases.iter().zip(self.timetable.phases()).map(outcome).collect()
    }

    fn within(&self, phase: &PhaseSum, threshold: std::time::Duration) -> Within {
        let bound = self.bounds.partition_point(|bound| *bound < threshold);
        let shares = phase.predicted.iter().filter_map(|(model, means)| Some((*model, means[bound].get()?)));
        let models: std::collections::BTreeMap<_, _> = shares.collect();
        Within {
            seconds: threshold.as_secs_f64(),
            observed: phase.tally.share_within(bound),
            predicted: self.models.first().and_then(|(default, _)| models.get(default).copied()),
            forecast: phase.forecast.get(bound).and_then(|mean| mean.get()),
            models,
        }
    }

    fn stages(&self, tally: &Tally) -> Option<StageSeconds> {
        let sum = |part: fn(&WorkSum) -> u64| self.nodes.values().map(part).sum::<u64>() as f64;
        let writes = self.phases.iter().map(|phase| phase.writes).sum::<u64>() as f64;
        let requests = sum(|node| node.tiers.reads()) + writes;
        // A write is on several disks at once, and nobody waits for a chore.
        let awaited = (sum(|node| node.tiers.disk) + writes)
            / sum(|node| node.tiers.disk + node.writes + node.chores).max(1.0);
        let per_request = |seconds: f64| (requests > 0.0).then(|| seconds / requests);
        let mut overhead = tally.stages.overhead.hit.clone();
        overhead.merge(&tally.stages.overhead.miss);
        // An event loop's workers are a queue too, and its reads wait for chores.
        let visits = &self.upkeep.visits;
        if let Some((disk_queue, service)) = visits.wait.mean().zip(visits.service.mean()) {
            return Some(StageSeconds {
                backlog: tally.stages.backlog.mean()?,
                disk_queue,
                service,
                overhead: overhead.mean()?,
            });
        }
        Some(StageSeconds {
            backlog: tally.stages.backlog.mean()?,
            disk_queue: per_request(awaited * self.waits.values().map(|wait| wait.sum).sum::<f64>())?,
            service: per_request(
                self.nodes.values().map(|node| awaited * node.disk_service.sum + node.origin_seconds).sum(),
            )?,
            overhead: overhead.mean()?,
        })
    }

    fn node_outcomes(&self) -> Vec<NodeOutcome> {
        let predicted = self.models.first().map(|(_, sum)| &sum.waits);
        let outcomes = self.nodes.iter().map(|(id, work)| NodeOutcome {
            id: *id,
            seconds: work.seconds,
            tiers: work.tiers,
            disk_load: work.disk_load(),
            disk_service: work.disk_service.get(),
            disk_queue: self.waits.get(id).and_then(|wait| wait.get()),
            predicted_disk_queue: predicted
                .and_then(|waits| waits.get(id)?.get())
                .filter(|wait| wait.is_finite()),
        });
        outcomes.collect()
    }

    /// Over the latencies that occurred, and a little to either side.
    fn distribution(&self, tally: &Tally) -> Vec<CurvePoint> {
        let latency = &tally.stages.latency;
        let Some((fastest, slowest)) = latency.quantile(0.0).zip(latency.quantile(1.0)) else {
            return Vec::new();
        };
        let points =
            self.curve.iter().enumerate().map(|(point, predicted)| (curve_seconds(point), predicted.get()));
        points
            .filter(|(seconds, _)| (fastest / 1.5..=(slowest * 1.5).max(2e-5)).contains(seconds))
            .map(|(seconds, predicted)| CurvePoint {
                seconds,
                observed: latency.count_within(seconds) / tally.scheduled() as f64,
                predicted,
            })
            .collect()
    }

    fn warnings(&self, tally: &Tally, complete: bool) -> Vec<String> {
        let warnings = [
            (
                !complete,
                "The run was cut short. These figures cover only the part that was measured.".to_owned(),
            ),
            (
                tally.scheduled() == 0,
                "No request was measured, so the SLA was not put to the test.".to_owned(),
            ),
            (
                self.has_closed_loop,
                "The load has a closed loop, whose clients send less when replies are slow. The models assume \
                 arrivals that do not, so they tend to overstate the queues."
                    .to_owned(),
            ),
            (
                !self.unobserved.is_zero(),
                format!(
                    "For up to {:.1} s some process's counts were missing or late, so those predictions rest on \
                     incomplete data.",
                    self.unobserved.as_secs_f64()
                ),
            ),
            (
                self.upkeep.damaged > 0,
                format!("{} stored objects were damaged, and were served from elsewhere.", self.upkeep.damaged),
            ),
            (!self.verifies, "The origin is another server, so the replies' bytes were not checked.".to_owned()),
        ];
        let applying = warnings.into_iter().filter_map(|(applies, warning)| applies.then_some(warning));
        applying.chain(generator_warnings(tally, &self.bounds)).collect()
    }
}
