//! A trace's rows, in the order of the file.

use std::borrow::Cow;

use sojourn_crds::{MAX_KEY_BYTES, Trace};
use xxhash_rust::xxh3::xxh3_64;

use super::op::{Ops, is_plainly_op};
use crate::file::{Clock, FileError, Record, Role, Table, byte_count, quoted, request_line};
use crate::{Method, Source, log, spreadsheet};

#[derive(Debug)]
pub(super) struct Entry<'a> {
    /// Nanoseconds from a whole minute.
    pub time: i64,
    /// Owned if it had to be renamed. Empty only in a row without a method.
    pub key: Cow<'a, str>,
    pub size: Option<u64>,
    pub op: &'a str,
    pub method: Option<Method>,
}

pub(super) struct Reader {
    pub table: Table,
    pub fields: Fields,
    record: Record,
    skip_unreadable: bool,
}

pub(super) struct Fields {
    pub clock: Clock,
    time: usize,
    key: usize,
    pub size: Option<usize>,
    pub op: Option<usize>,
    /// Whether the key's column holds the operations too.
    has_request_lines: bool,
    ops: Ops,
    /// Whether this is a `requests.csv`, whose keys are marked where they would pass for formulas.
    is_ours: bool,
}

impl Reader {
    pub fn open(source: &Source, trace: &Trace) -> Result<Self, FileError> {
        let (table, columns) = (Table::open(source)?, &trace.columns);
        let time = table.required_column(Role::Time, columns.time.as_ref())?;
        let key = table.required_column(Role::Key, columns.key.as_ref())?;
        let size = table.column(Role::Size, columns.size.as_ref())?;
        let op = table.column(Role::Op, columns.op.as_ref())?;
        let op = op.or_else(|| table.only_column(is_plainly_op).filter(|op| *op != key));
        let keys = table.sample().iter().filter_map(|row| row.get(key));
        let has_request_lines = op.is_none() && request_line::are_request_lines(keys);
        let clock = Clock::new(time, table.name(time), table.sample(), trace.time_format)?;
        let is_ours = table.names().iter().eq(log::HEADER.split(','));
        let fields = Fields { clock, time, key, size, op, has_request_lines, ops: Ops::default(), is_ours };
        Ok(Self { table, fields, record: Record::default(), skip_unreadable: trace.skip_unreadable })
    }

    /// How the file is being read, for the user to check.
    pub fn layout(&self) -> String {
        let Self { table, fields, .. } = self;
        let mut layout =
            format!("{}; time from {}, {}", table.format(), table.label(fields.time), fields.clock);
        for (role, column) in
            [(Role::Key, Some(fields.key)), (Role::Size, fields.size), (Role::Op, fields.op)]
        {
            layout += &match column {
                Some(column) => format!("; {} from {}", role.noun(), table.label(column)),
                None if role == Role::Op && fields.has_request_lines => {
                    format!("; op from the request lines in {}", table.label(fields.key))
                }
                None => format!("; no {} column", role.noun()),
            };
        }
        layout
    }

    /// The next row; `Some(None)` for one that is unreadable, if those are to be skipped.
    pub fn next(&mut self) -> Result<Option<Option<Entry<'_>>>, FileError> {
        let Some(parsed) = self.table.next(&mut self.record)? else { return Ok(None) };
        match parsed.and_then(|()| self.fields.read(&self.record)) {
            Ok(entry) => Ok(Some(Some(entry))),
            Err(_) if self.skip_unreadable => Ok(Some(None)),
            Err(problem) => {
                let cure = "correct the line, or set skipUnreadable (--skip-unreadable) to skip and count such lines";
                Err(FileError::at(self.record.line, format!("{problem}; {cure}")))
            }
        }
    }
}

impl Fields {
    fn read<'a>(&mut self, row: &'a Record) -> Result<Entry<'a>, String> {
        let field = |column: usize, role: Role| {
            let short = || format!("the row ends before its {}, which is column {}", role.noun(), column + 1);
            row.get(column).ok_or_else(short)
        };
        field(self.time, Role::Time)?;
        let key = field(self.key, Role::Key)?;
        let key = if self.is_ours { spreadsheet::unmarked(key) } else { key };
        let (op, key) = match self.op {
            Some(column) => (Some(field(column, Role::Op)?), key),
            None if self.has_request_lines => {
                let (method, target) = request_line::split(key);
                (Some(method), target)
            }
            None => (None, key),
        };
        let method = op.map_or(Some(Method::Get), |op| self.ops.method(op));
        if key.is_empty() && method.is_some() {
            return Err("the key is empty".to_owned());
        }
        let size = match self.size.map(|column| field(column, Role::Size)).transpose()? {
            Some(text) => {
                byte_count(text).ok_or_else(|| format!("{} is not a size in bytes", quoted(text)))?
            }
            None => None,
        };
        Ok(Entry { time: self.clock.read(row)?, key: usable(key), size, op: op.unwrap_or_default(), method })
    }
}

/// Keeps distinct keys distinct, and leaves room for the suffix of a copy.
fn usable(key: &str) -> Cow<'_, str> {
    const LONGEST: usize = MAX_KEY_BYTES - 8;
    if key.len() <= LONGEST && !key.bytes().any(|byte| byte.is_ascii_control()) {
        return key.into();
    }
    let start = key[..key.floor_char_boundary(LONGEST - 17)].replace(|c: char| c.is_ascii_control(), "_");
    format!("{start}~{:016x}", xxh3_64(key.as_bytes())).into()
}
