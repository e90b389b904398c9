//! Runs contenders in turn, so that a machine whose speed drifts favours none.

use std::time::Duration;

pub const RUN: Duration = Duration::from_secs(1);

/// What one run got done.
#[derive(Clone, Copy)]
pub struct Work {
    pub requests: f64,
    pub elapsed: Duration,
    pub cpu: Duration,
}

impl Work {
    pub fn rate(self) -> f64 {
        self.requests / self.elapsed.as_secs_f64()
    }

    fn per_cpu_second(self) -> f64 {
        self.requests / self.cpu.as_secs_f64()
    }
}

/// Each round's results, in the order of the contenders. A first round warms up and is thrown away.
pub fn alternate<T, const N: usize>(contenders: [&dyn Fn() -> T; N]) -> Vec<[T; N]> {
    let rounds = std::env::var("ROUNDS").map_or(15, |text| text.parse().expect("ROUNDS is a whole number"));
    let round = |number: usize| {
        let mut results = [const { None }; N];
        (0..N).map(|turn| (number + turn) % N).for_each(|index| results[index] = Some(contenders[index]()));
        results.map(Option::unwrap)
    };
    (0..=rounds).map(round).collect::<Vec<_>>().split_off(1)
}

pub struct Spread(Vec<f64>);

impl Spread {
    pub fn of<T>(rounds: &[T], figure: impl Fn(&T) -> f64) -> Self {
        let mut figures: Vec<f64> = rounds.iter().map(figure).collect();
        figures.sort_by(f64::total_cmp);
        Self(figures)
    }

    pub fn median(&self) -> f64 {
        (self.0[(self.0.len() - 1) / 2] + self.0[self.0.len() / 2]) / 2.0
    }
}

impl std::fmt::Display for Spread {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (digits, least, most) = (out.precision().unwrap_or(0), self.0[0], self.0[self.0.len() - 1]);
        write!(out, "{:.digits$} ({least:.digits$} to {most:.digits$})", self.median())
    }
}

/// Prints the first contender's figures over the second's.
pub fn compare(names: [&str; 2], contenders: [&dyn Fn() -> Work; 2]) {
    let rounds = alternate(contenders);
    for (unit, figure) in
        [("per CPU-second", Work::per_cpu_second as fn(Work) -> f64), ("per second", Work::rate)]
    {
        let [first, second] = [0, 1].map(|index| Spread::of(&rounds, |round| figure(round[index])).median());
        let ratio = Spread::of(&rounds, |[first, second]| figure(*first) / figure(*second));
        println!("  {unit:<15}{} {first:>7.0}, {} {second:>7.0}: ratio {ratio:.2}", names[0], names[1]);
    }
}
