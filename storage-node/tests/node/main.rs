//! Whole nodes, driven through their ports.

mod event_loop;
mod fill;
mod harness;
mod reads;
mod shaped;
