use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

const HORIZON: Horizon = Horizon {
    lead: Duration::from_secs(60),
    window: Duration::from_secs(60),
    cycle: Duration::from_secs(86_400),
};

/// Plays `seconds` of nearly Poisson counts in ticks of 5 s, and gives the forecast at the end.
fn play(load: &mut LoadForecaster, seconds: std::ops::Range<u64>, rate: impl Fn(f64) -> f64) -> LoadForecast {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seconds.start);
    for start in seconds.clone().step_by(5) {
        let mean = 5.0 * rate(start as f64 + 2.5);
        let noise = (0..12).map(|_| random.random::<f64>() - 0.5).sum::<f64>();
        let tick = Tick { seconds: 5.0, requests: (mean + noise * mean.sqrt()).round().max(0.0) };
        load.observe(tick, Duration::from_secs(start + 5), &HORIZON);
    }
    load.forecast(Duration::from_secs(seconds.end), &HORIZON).unwrap()
}

#[test]
fn poisson_noise_is_neither_a_trend_nor_a_reason_for_headroom() {
    let forecast = play(&mut LoadForecaster::default(), 0..3600, |_| 100.0);
    assert!((forecast.peak - 100.0).abs() < 1.5 && forecast.deviation < 1.5, "{forecast:?}");
}

#[test]
fn a_ramp_is_carried_on_to_the_horizon_and_a_fall_is_not() {
    let rising = play(&mut LoadForecaster::default(), 0..1800, |time| 100.0 + time);
    assert!((rising.peak - 1970.0).abs() < 15.0, "{rising:?}");
    let falling = play(&mut LoadForecaster::default(), 0..1800, |time| 2000.0 - time);
    assert!((falling.peak - 200.0).abs() < 10.0, "{falling:?}");
}

#[test]
fn a_lone_jump_is_followed_in_one_tick_and_leaves_no_headroom_behind() {
    let mut load = LoadForecaster::default();
    play(&mut load, 0..1800, |_| 100.0);
    assert!((play(&mut load, 1800..1805, |_| 400.0).peak - 400.0).abs() < 30.0);
    let later = play(&mut load, 1805..2100, |_| 400.0);
    assert!((later.peak - 400.0).abs() < 8.0 && later.deviation < 8.0, "{later:?}");
}

#[test]
fn a_rate_that_jumps_every_minute_is_averaged_and_its_spread_is_measured() {
    let minute = |time: f64| Xoshiro256PlusPlus::seed_from_u64(time as u64 / 60).random_range(500.0..1500.0);
    let forecast = play(&mut LoadForecaster::default(), 0..20_000, minute);
    // The spread of that uniform draw is 289.
    assert!((forecast.peak - 1000.0).abs() < 150.0, "{forecast:?}");
    assert!((220.0..400.0).contains(&forecast.deviation), "{forecast:?}");
}

#[test]
fn a_daily_rush_is_expected_even_after_a_restart_until_it_fails_to_come() {
    const DAY: u64 = 86_400;
    const RUSH: u64 = 32_500;
    let day = |time: f64| if (RUSH..RUSH + 3600).contains(&(time as u64 % DAY)) { 300.0 } else { 100.0 };
    let mut load = LoadForecaster::default();
    assert!(!play(&mut load, 0..RUSH - 60, day).recurs);
    assert!(!play(&mut load, RUSH - 60..DAY + RUSH - 1200, day).recurs);

    let (roughness, cycle) = load.stored();
    let mut load = LoadForecaster::restored(roughness, &cycle);
    let before = play(&mut load, DAY + RUSH - 600..DAY + RUSH - 60, day);
    assert!(before.recurs && (before.peak - 300.0).abs() < 20.0, "{before:?}");

    assert!(!play(&mut load, DAY + RUSH - 60..2 * DAY + RUSH - 60, |_| 100.0).recurs);
}

proptest::proptest! {
    #[test]
    fn any_counts_give_a_finite_forecast(counts in proptest::collection::vec((0..4u32, 0..1000u32), 1..200)) {
        let mut load = LoadForecaster::default();
        for (index, (power, count)) in (1..).zip(counts) {
            let now = Duration::from_secs(5 * index);
            load.observe(Tick { seconds: 5.0, requests: f64::from(count * power.pow(8)) }, now, &HORIZON);
            let LoadForecast { now, peak, deviation, .. } = load.forecast(now, &HORIZON).unwrap();
            assert!((0.0..1e7).contains(&now) && (now..1e7).contains(&peak) && deviation.is_finite());
        }
    }
}
