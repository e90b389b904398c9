//! Whole nodes, driven through their ports.

mod fill;
mod harness;
mod reads;
mod shaped;
