//! The binary, run as users run it. One test program, because each takes long to link.

mod bad_input;
mod load;
mod run;
mod signals;
mod support;
mod up;
mod what_if;
