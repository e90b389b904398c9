#![allow(clippy::unwrap_used)]

mod autoscaling;
mod determinism;
mod event_loop;
mod faults;
mod placement;
mod record;
mod scenarios;
mod selection;
mod writes;
