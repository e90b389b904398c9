//! The binary, run as users run it. One test program, because each takes long to link.
#![allow(clippy::unwrap_used)]

mod bad_input;
mod calibrate;
mod chaos;
mod chromium;
mod lab;
mod load;
mod manual;
mod origin;
mod pages;
mod reference;
mod repair;
mod run;
mod served;
mod signals;
mod support;
mod sweep;
mod telemetry;
mod tools;
mod up;
mod what_if;
mod writes;
