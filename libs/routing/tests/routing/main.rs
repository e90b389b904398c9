#![allow(clippy::unwrap_used)]

mod placement;
mod rate_control;
mod rig;
mod selection;
mod sites;
mod writes;
