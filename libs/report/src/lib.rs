//! A run's result as JSON, as text for a terminal, and as one HTML page that works offline.
//!
//! [`chart`], [`figures`], [`page`], [`table`], [`units`] and [`words`] also serve the commands that report on other things.

pub mod chart;
pub mod comparison;
pub mod figures;
mod html;
mod machine;
pub mod page;
mod result;
pub mod table;
pub mod tables;
mod text;
pub mod units;
mod verdict;
pub mod words;

pub use machine::Machine;
pub use result::{Backend, ReadError, RunResult, Setup, Specs};
