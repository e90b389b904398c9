//! `requests.csv`: a row for each measured request, in the order in which they were due.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::io::{self, BufRead, BufWriter, Write};
use std::time::Duration;

use sojourn_stats::Outcome;

use crate::spreadsheet::cell;
use crate::{Request, Workload};

pub const FILE: &str = "requests.csv";
pub const HEADER: &str = "phase,scheduled,sent,done,key,node,tier,status,method,size,tenant";

/// A row's place in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket(Option<u64>);

/// What a server that is not ours answered. Its row shows this in place of what the workload expects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Answer {
    pub status: u16,
    /// Of the body that was read, or written.
    pub bytes: u64,
}

type Ended = (Outcome, Option<Answer>);

/// Holds a row back until those before it have ended: at most the request timeout's worth.
#[derive(Debug)]
pub struct Writer<W: Write> {
    out: BufWriter<W>,
    workload: Workload,
    written: u64,
    waiting: VecDeque<(Request, Option<Ended>)>,
}

impl<W: Write> Writer<W> {
    pub fn new(out: W, workload: &Workload) -> io::Result<Self> {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        writeln!(out, "{HEADER}")?;
        Ok(Self { out, workload: workload.clone(), written: 0, waiting: VecDeque::new() })
    }

    /// Keeps a place for a request that is due. Calls come in the order of the schedule; the warm-up gets no rows.
    pub fn begin(&mut self, request: &Request) -> Ticket {
        if self.workload.timetable().phase_at(request.at).is_none() {
            return Ticket(None);
        }
        self.waiting.push_back((*request, None));
        Ticket(Some(self.written + self.waiting.len() as u64 - 1))
    }

    pub fn finish(&mut self, ticket: Ticket, outcome: &Outcome) -> io::Result<()> {
        self.finish_with(ticket, outcome, None)
    }

    pub fn finish_with(
        &mut self,
        ticket: Ticket,
        outcome: &Outcome,
        answer: Option<Answer>,
    ) -> io::Result<()> {
        let place = ticket.0.and_then(|row| row.checked_sub(self.written));
        if let Some((_, ended)) = place.and_then(|place| self.waiting.get_mut(place as usize)) {
            *ended = Some((*outcome, answer));
        }
        while let Some(&(request, Some(outcome))) = self.waiting.front() {
            self.waiting.pop_front();
            self.written += 1;
            self.write(&request, &outcome)?;
        }
        Ok(())
    }

    /// Writes what has ended, leaving out requests that a run cut short never finished, and flushes.
    pub fn close(mut self) -> io::Result<W> {
        for (request, outcome) in std::mem::take(&mut self.waiting) {
            outcome.map_or(Ok(()), |outcome| self.write(&request, &outcome))?;
        }
        self.out.into_inner().map_err(io::IntoInnerError::into_error)
    }

    fn write(&mut self, request: &Request, (outcome, answer): &Ended) -> io::Result<()> {
        let (out, timetable, keys) = (&mut self.out, self.workload.timetable(), self.workload.keys());
        write!(out, "{}", timetable.phase_at(request.at).unwrap_or_default())?;
        for time in [outcome.scheduled, outcome.sent, outcome.done] {
            let time = time.saturating_sub(timetable.warmup());
            write!(out, ",{}.{:09}", time.as_secs(), time.subsec_nanos())?;
        }
        write!(out, ",{}", cell(&keys.name(request.key)))?;
        match outcome.served {
            Some(served) => write!(out, ",{},{}", served.node, served.tier.name())?,
            None => out.write_all(b",,")?,
        }
        let size = match answer {
            Some(Answer { status, bytes }) => write!(out, ",{status}").map(|()| *bytes),
            None => write!(out, ",{}", outcome.ending).map(|()| keys.size(request.key)),
        }?;
        let tenant = cell(self.workload.tenant_of(request).map_or("", |(_, name)| name));
        writeln!(out, ",{},{size},{tenant}", request.method.name())
    }
}

/// Joins the files of several generators into one, in order, and returns the number of rows.
pub fn merge(parts: impl IntoIterator<Item = impl BufRead>, out: impl Write) -> io::Result<u64> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    writeln!(out, "{HEADER}")?;
    let mut parts: Vec<_> = parts.into_iter().map(|part| part.lines().skip(1)).collect();
    let parts_count = parts.len();
    let mut next_of = |part: usize| -> io::Result<_> {
        let Some(row) = parts[part].next().transpose()? else { return Ok(None) };
        let broken =
            || io::Error::new(io::ErrorKind::InvalidData, format!("generator {part} logged `{row}`"));
        Ok(Some(Reverse((scheduled(&row).ok_or_else(broken)?, part, row))))
    };
    let (mut heads, mut rows) = (BinaryHeap::new(), 0);
    for part in 0..parts_count {
        heads.extend(next_of(part)?);
    }
    while let Some(Reverse((_, part, row))) = heads.pop() {
        writeln!(out, "{row}")?;
        rows += 1;
        heads.extend(next_of(part)?);
    }
    out.flush()?;
    Ok(rows)
}

fn scheduled(row: &str) -> Option<Duration> {
    let (seconds, nanos) = row.split(',').nth(1)?.split_once('.')?;
    Duration::from_secs(seconds.parse().ok()?).checked_add(Duration::from_nanos(nanos.parse().ok()?))
}
