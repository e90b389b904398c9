//! Puts nearly sorted rows in order, in bounded memory.

use std::collections::VecDeque;

use crate::{KeyId, Method};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Row {
    /// Nanoseconds from a whole minute.
    pub time: i64,
    pub key: KeyId,
    pub method: Method,
}

pub(super) enum Sorted {
    /// The window is still filling.
    Nothing,
    /// The earliest row of the window. These ascend, and rows of one time keep the file's order.
    Next(Row),
    /// The row is earlier than one that has left the window. Every pass over a file finds the same ones.
    Straggler(Row),
}

#[derive(Debug, Default)]
pub(super) struct Sorter {
    window: VecDeque<Row>,
    passed: Option<i64>,
}

impl Sorter {
    /// A server logs a request when it ends, so a row is late by as many as ended during its request.
    pub const WINDOW: usize = 1 << 14;

    pub fn push(&mut self, row: Row) -> Sorted {
        if self.passed.is_some_and(|passed| row.time < passed) {
            return Sorted::Straggler(row);
        }
        match self.window.back() {
            Some(last) if row.time < last.time => {
                self.window.insert(self.window.partition_point(|other| other.time <= row.time), row);
            }
            _ => self.window.push_back(row),
        }
        (self.window.len() > Self::WINDOW).then(|| self.pop()).flatten().map_or(Sorted::Nothing, Sorted::Next)
    }

    pub fn pop(&mut self) -> Option<Row> {
        self.window.pop_front().inspect(|row| self.passed = Some(row.time))
    }
}
