#![allow(clippy::unwrap_used)]

mod autoscaler;
mod comparison;
mod membership;
