//! A trace that has been read through once: its keys, its extent, and the means to go over it in order.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use sojourn_crds::{Dataset, MAX_OBJECT_BYTES, Trace};

use super::TraceSummary;
use super::reader::{Entry, Reader};
use super::sorter::{Row, Sorted, Sorter};
use crate::file::{FileError, NANOS, quoted};
use crate::keys::KeyTable;
use crate::{KeyId, Method, Source};

/// A trace of up to this many rows, and a sorter's window more, is kept in memory at 16 bytes each. A longer one
/// is read again as it plays.
const MOST_ROWS_KEPT: usize = 1 << 18;
/// Ids are 32 bits wide, and a scaled trace needs room for copies.
const MAX_KEYS: usize = 1 << 31;

#[derive(Debug)]
pub(crate) struct Recording {
    pub keys: Arc<KeyTable>,
    pub summary: TraceSummary,
    /// The earliest and the latest time of any row.
    pub extent: (i64, i64),
    /// The nanoseconds over which the rows of one time are spread: 0 where the file has exact times.
    pub spread: i64,
    /// The rows that play, and how many of them there are.
    with_writes: bool,
    pub played: u64,
    /// Sorted: all rows, or only the stragglers if `streamed`.
    kept: Vec<Row>,
    streamed: bool,
    source: Source,
    pub trace: Trace,
    /// Why a later pass ended early.
    pub failure: OnceLock<FileError>,
}

/// What the first pass notes about each key.
#[derive(Clone, Copy, Default)]
struct Seen {
    largest: Option<u64>,
    conflicts: bool,
    plays: bool,
}

#[derive(Default)]
struct Scan {
    keys: KeyTable,
    seen: Vec<Seen>,
    summary: TraceSummary,
    extent: Option<(i64, i64)>,
    has_fractions: bool,
    has_seconds: bool,
}

impl Scan {
    fn count(&mut self, entry: &Entry<'_>, has_sizes: bool, with_writes: bool) -> Option<Row> {
        let (summary, time) = (&mut self.summary, entry.time);
        let (first, last) = self.extent.unwrap_or((time, time));
        self.extent = Some((first.min(time), last.max(time)));
        self.has_fractions |= time % NANOS != 0;
        self.has_seconds |= time % (60 * NANOS) != 0;
        summary.out_of_order += u64::from(time < last);
        summary.renamed += u64::from(matches!(entry.key, Cow::Owned(_)));
        summary.missing_sizes += u64::from(has_sizes && entry.size.is_none());
        summary.deletes += u64::from(entry.method == Some(Method::Delete));
        if entry.method.is_none() {
            summary.first_other.get_or_insert_with(|| quoted(entry.op));
        }
        summary.zero_sizes += u64::from(entry.size == Some(0));
        *match entry.method {
            Some(method) if method.is_read() => &mut summary.reads,
            Some(_) => &mut summary.writes,
            None => &mut summary.others,
        } += 1;
        let key = (!entry.key.is_empty()).then(|| self.keys.intern(&entry.key))?;
        self.seen.resize(self.keys.len(), Seen::default());
        let seen = &mut self.seen[key.index()];
        seen.conflicts |= seen.largest.zip(entry.size).is_some_and(|(known, size)| known != size);
        seen.largest = seen.largest.max(entry.size);
        let method = entry.method.filter(|method| with_writes || method.is_read())?;
        seen.plays = true;
        Some(Row { time, key, method })
    }

    /// A key that is also the dataset's has the dataset's size, since that is what the nodes hold.
    fn settle_sizes(&mut self, has_sizes: bool, dataset: &Dataset) {
        let summary = &mut self.summary;
        for ((seen, name), size) in self.seen.iter().zip(&self.keys.names).zip(&mut self.keys.sizes) {
            let recorded = if has_sizes { seen.largest.unwrap_or(0) } else { dataset.size.0 };
            let wanted = dataset.size_of_key(name).unwrap_or(recorded);
            *size = wanted.min(MAX_OBJECT_BYTES) as u32;
            summary.size_conflicts += u64::from(seen.conflicts);
            summary.dataset_sizes += u64::from(wanted != recorded);
            summary.capped_sizes += u64::from(wanted > MAX_OBJECT_BYTES);
            summary.bytes += if seen.plays { u64::from(*size) } else { 0 };
        }
    }
}

impl Recording {
    pub fn scan(
        source: Source,
        trace: &Trace,
        dataset: &Dataset,
        with_writes: bool,
    ) -> Result<Self, FileError> {
        let mut reader = Reader::open(&source, trace)?;
        let has_sizes = reader.fields.size.is_some();
        let (mut scan, mut sorter, mut played) = (Scan::default(), Sorter::default(), 0);
        let (mut in_order, mut stragglers) = (Some(Vec::new()), Vec::new());
        while let Some(entry) = reader.next()? {
            scan.summary.rows += 1;
            scan.summary.unreadable += u64::from(entry.is_none());
            let Some(row) = entry.and_then(|entry| scan.count(&entry, has_sizes, with_writes)) else {
                continue;
            };
            played += 1;
            match sorter.push(row) {
                Sorted::Nothing => {}
                Sorted::Straggler(row) => stragglers.push(row),
                Sorted::Next(row) => in_order.iter_mut().for_each(|rows| rows.push(row)),
            }
            in_order.take_if(|rows| rows.len() > MOST_ROWS_KEPT);
            if scan.keys.len() > MAX_KEYS {
                return Err(FileError::new(
                    "path",
                    format!("there are over {MAX_KEYS} keys; use a part of the trace"),
                ));
            }
        }
        let Some(extent) = scan.extent.filter(|_| played > 0) else {
            return Err(nothing_to_play(&reader, &scan.summary));
        };
        scan.settle_sizes(has_sizes, dataset);
        let streamed = in_order.is_none();
        let mut kept = match in_order {
            Some(rows) => {
                rows.into_iter().chain(std::iter::from_fn(|| sorter.pop())).chain(stragglers).collect()
            }
            None => stragglers,
        };
        kept.sort_by_key(|row| row.time);
        let spread = match (scan.has_fractions, reader.fields.clock.lacks_seconds && !scan.has_seconds) {
            (true, _) => 0,
            (false, true) => 60 * NANOS,
            (false, false) => NANOS,
        };
        let summary = TraceSummary {
            layout: reader.layout(),
            has_sizes,
            keys: scan.keys.len() as u64,
            seconds: (extent.1 - extent.0) as f64 / NANOS as f64,
            spread_seconds: (spread / NANOS) as f64,
            ignored_lines: reader.table.ignored_lines,
            skipped_writes: if with_writes { 0 } else { scan.summary.writes },
            ..scan.summary
        };
        let (keys, trace, failure) = (Arc::new(scan.keys), trace.clone(), OnceLock::new());
        Ok(Self {
            keys,
            summary,
            extent,
            spread,
            with_writes,
            played,
            kept,
            streamed,
            source,
            trace,
            failure,
        })
    }

    /// The rows that play, by time. If the file can no longer be read they end early, and `failure` says why.
    pub fn rows(self: &Arc<Self>) -> Rows {
        let mut rows = Rows {
            recording: self.clone(),
            reader: None,
            sorter: Sorter::default(),
            head: None,
            kept: 0,
            read: 0,
        };
        if self.streamed {
            rows.reader =
                Reader::open(&self.source, &self.trace).map_err(|error| self.failure.set(error)).ok();
            rows.head = rows.next_streamed();
        }
        rows
    }
}

fn nothing_to_play(reader: &Reader, summary: &TraceSummary) -> FileError {
    let first =
        reader.fields.op.and_then(|column| Some((column, reader.table.sample().first()?.get(column)?)));
    match first {
        Some((column, op)) if summary.unreadable < summary.rows => {
            let (label, op) = (reader.table.label(column), quoted(op));
            let problem = format!(
                "no row is a read: {label} holds operations such as {op}, and reads are called GET, HEAD, read or R"
            );
            FileError::new("columns.op", problem)
        }
        _ => FileError::new(
            "path",
            format!("none of its {} rows is a request; check the columns", summary.rows),
        ),
    }
}

pub(crate) struct Rows {
    recording: Arc<Recording>,
    reader: Option<Reader>,
    sorter: Sorter,
    head: Option<Row>,
    kept: usize,
    read: u64,
}

impl Rows {
    fn next_streamed(&mut self) -> Option<Row> {
        while self.reader.is_some() {
            match self.read_row() {
                Ok(Some(row)) => {
                    if let Sorted::Next(row) = self.sorter.push(row) {
                        return Some(row);
                    }
                }
                Ok(None) => self.reader = None,
                Err(error) => {
                    self.recording.failure.get_or_init(|| error);
                    self.reader = None;
                }
            }
        }
        self.sorter.pop()
    }

    /// Stops at the rows that the first pass saw, so a log that is still being written to can be replayed.
    fn read_row(&mut self) -> Result<Option<Row>, FileError> {
        let changed =
            || FileError::new("path", "the file changed while it was being replayed; replay a copy");
        let Recording { keys, played, with_writes, extent, .. } = &*self.recording;
        while let Some(reader) = self.reader.as_mut().filter(|_| self.read < *played) {
            let Some(entry) = reader.next()?.ok_or_else(changed)? else { continue };
            let Some(method) = entry.method.filter(|method| *with_writes || method.is_read()) else {
                continue;
            };
            let known: Option<KeyId> =
                keys.find(&entry.key).filter(|_| (extent.0..=extent.1).contains(&entry.time));
            self.read += 1;
            return Ok(Some(Row { time: entry.time, key: known.ok_or_else(changed)?, method }));
        }
        Ok(None)
    }
}

impl Iterator for Rows {
    type Item = Row;

    fn next(&mut self) -> Option<Row> {
        match self.recording.kept.get(self.kept) {
            Some(kept) if self.head.is_none_or(|head| kept.time < head.time) => {
                self.kept += 1;
                Some(*kept)
            }
            _ => {
                let next = self.next_streamed();
                std::mem::replace(&mut self.head, next)
            }
        }
    }
}
