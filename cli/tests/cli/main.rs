//! The binary, run as users run it. One test program, because each takes long to link.
#![allow(clippy::unwrap_used)]

mod bad_input;
mod calibrate;
mod load;
mod run;
mod signals;
mod support;
mod up;
mod what_if;
