//! The disk queues in virtual time.

use std::time::Duration;

use rand::SeedableRng;
use rand_distr::{Distribution, Exp};
use rand_xoshiro::Xoshiro256PlusPlus;
use sojourn_crds::{Device, Node, ServiceDistribution, Span};
use sojourn_stats::{Feedback, NodeActivity, Parallelism};
use sojourn_storage::{DISK_QUEUE_LIMIT, Disks, Job, Started, Submitted};

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// Disks that take 10 ms a read on average.
fn shaped(distribution: ServiceDistribution, disks: u32, concurrency: u32, seed: u64) -> Disks<u32> {
    let device = Device { distribution, mean: Span::millis(10), shape: None, concurrency };
    Disks::new(&Node { disks, ..Node::default() }, Some(&device), seed)
}

/// Offers one single-slot disk Poisson arrivals at 60% of its capacity.
fn run_at_60_percent(distribution: ServiceDistribution, seed: u64, reads: u32) -> NodeActivity {
    let (mut disks, mut activity) = (shaped(distribution, 1, 1, seed), NodeActivity::default());
    let gaps = Exp::new(60.0).expect("a positive rate").sample_iter(Xoshiro256PlusPlus::seed_from_u64(99));
    let (mut now, mut in_service) = (Duration::ZERO, None::<Started<u32>>);
    for (job, gap) in (0..reads).zip(gaps) {
        now += Duration::from_secs_f64(gap);
        while let Some(done) = in_service.take_if(|read| read.hold_until <= now) {
            in_service = disks.finish(0, Job::Read, done.start, done.hold_until, &mut activity);
        }
        if let Submitted::Started(read) = disks.submit(0, (Job::Read, job), now, &mut activity) {
            in_service = Some(read);
        }
    }
    activity
}

#[test]
fn waits_follow_the_pollaczek_khinchine_formula() {
    use ServiceDistribution::{Constant, Exponential, Gamma};
    for (distribution, squared_variation) in [(Constant, 0.0), (Gamma, 1.0 / 3.0), (Exponential, 1.0)] {
        let activity = run_at_60_percent(distribution, 1, 400_000);
        let expected = 0.010 * 0.6 / (1.0 - 0.6) * (1.0 + squared_variation) / 2.0;
        let (wait, service) =
            (activity.disk_wait.mean().unwrap(), activity.work.disk_service.mean().unwrap());
        assert!((wait / expected - 1.0).abs() < 0.04, "{distribution:?}: waited {wait}, not {expected}");
        assert!((service / 0.010 - 1.0).abs() < 0.01, "{distribution:?}: served in {service}");
    }
}

#[test]
fn the_seed_decides_the_service_times() {
    let run = |seed| run_at_60_percent(ServiceDistribution::Gamma, seed, 100);
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn the_next_read_starts_when_the_last_one_ended_or_when_it_arrived() {
    let (mut disks, activity) =
        (shaped(ServiceDistribution::Constant, 1, 1, 0), &mut NodeActivity::default());
    for (job, arrival) in [(1, 0), (2, 4), (3, 23)] {
        disks.submit(0, (Job::Read, job), ms(arrival), activity);
    }
    let second = Started { job: 2, disk: 0, wait: ms(6), start: ms(10), hold_until: ms(20) };
    assert_eq!(disks.finish(0, Job::Read, ms(0), ms(10), activity), Some(second));
    let third = Started { job: 3, disk: 0, wait: ms(0), start: ms(23), hold_until: ms(33) };
    assert_eq!(disks.finish(0, Job::Read, ms(10), ms(20), activity), Some(third));
    assert_eq!(disks.finish(0, Job::Read, ms(23), ms(33), activity), None);
    assert_eq!(disks.outstanding(), 0);
}

#[test]
fn a_full_queue_refuses_and_leaves_other_disks_alone() {
    let (mut disks, activity) =
        (shaped(ServiceDistribution::Constant, 2, 1, 0), &mut NodeActivity::default());
    for _ in 0..=DISK_QUEUE_LIMIT {
        assert_ne!(disks.submit(0, (Job::Read, 0), ms(0), activity), Submitted::Refused(0));
    }
    assert_eq!(disks.submit(0, (Job::Read, 7), ms(0), activity), Submitted::Refused(7));
    assert!(matches!(disks.submit(1, (Job::Read, 8), ms(0), activity), Submitted::Started(_)));
    assert_eq!((activity.refused, activity.work.disk_reads), (1, DISK_QUEUE_LIMIT as u64 + 3));
}

#[test]
fn feedback_counts_the_reads_that_must_finish_before_a_new_one_starts() {
    let (mut disks, activity) =
        (shaped(ServiceDistribution::Constant, 2, 2, 0), &mut NodeActivity::default());
    let queues = [0, 1, 2, 3].map(|job| {
        disks.submit(0, (Job::Read, job), ms(0), activity);
        disks.feedback().queue
    });
    assert_eq!(queues, [0.0, 0.5, 1.0, 1.5]);
    disks.finish(0, Job::Read, ms(0), ms(12), activity);
    assert_eq!(disks.feedback(), Feedback { queue: 1.0, service: ms(12), reads: 3, slots: 4, pace: ms(12) });
}

#[test]
fn parallelism_is_what_was_seen_and_not_what_the_device_allows() {
    let (mut disks, activity) =
        (shaped(ServiceDistribution::Constant, 2, 8, 0), &mut NodeActivity::default());
    assert_eq!(disks.parallelism(), Parallelism { disks: 2, slots: 1 });
    for disk in [0, 0, 0, 1] {
        disks.submit(disk, (Job::Read, 0), ms(0), activity);
    }
    assert_eq!(disks.parallelism(), Parallelism { disks: 2, slots: 3 });
}

#[test]
fn an_unshaped_disk_holds_nothing_back() {
    let submitted =
        Disks::new(&Node::default(), None, 0).submit(0, (Job::Read, ()), ms(5), &mut NodeActivity::default());
    assert_eq!(
        submitted,
        Submitted::Started(Started { job: (), disk: 0, wait: ms(0), start: ms(5), hold_until: ms(5) })
    );
}

#[test]
fn keys_from_a_narrow_range_of_hashes_spread_over_the_disks() {
    let disks = shaped(ServiceDistribution::Constant, 3, 1, 0);
    let mut counts = [0u32; 3];
    (0..30_000u64).for_each(|hash| counts[disks.disk_of(hash << 20)] += 1);
    assert!(counts.iter().all(|count| count.abs_diff(10_000) < 300), "{counts:?}");
}
