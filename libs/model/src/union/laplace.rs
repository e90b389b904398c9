//! Laplace transforms of distributions, and the way back.

pub type Complex = num_complex::Complex64;

/// The Pollaczek–Khinchine transform of the wait in an M/G/1 queue (equation 1), given the transform of
/// its service time at `s`.
pub fn queue_wait(s: Complex, rate: f64, utilisation: f64, service: Complex) -> Complex {
    (1.0 - utilisation) * s / (rate * (service - 1.0) + s)
}

/// The share within `seconds` of the distribution with this transform, by Abate and Whitt's Euler
/// summation. A sharper distribution needs more `terms`.
pub fn share_within(seconds: f64, terms: u32, transform: impl Fn(Complex) -> Complex) -> f64 {
    /// The error of discretisation is e to the minus this.
    const DAMPING: f64 = 18.4;
    /// The last partial sums are averaged with binomial weights.
    const AVERAGED: u32 = 11;
    if seconds < 0.0 {
        return 0.0;
    }
    // An atom at zero belongs to the share within zero.
    let seconds = seconds.clamp(1e-12, 1e6);
    let term = |k: u32| {
        let s = Complex::new(0.5 * DAMPING, std::f64::consts::PI * f64::from(k)) / seconds;
        (transform(s) / s).re * if k.is_multiple_of(2) { 1.0 } else { -1.0 }
    };
    let mut partial = 0.5 * term(0) + (1..terms).map(term).sum::<f64>();
    let (mut average, mut weight) = (0.0, 0.5_f64.powi(AVERAGED as i32));
    for k in 0..=AVERAGED {
        partial += term(terms + k);
        average += weight * partial;
        weight *= f64::from(AVERAGED - k) / f64::from(k + 1);
    }
    (average * (0.5 * DAMPING).exp() / seconds).clamp(0.0, 1.0)
}
