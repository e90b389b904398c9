//! A file as rows of fields, whatever its format.

use std::collections::VecDeque;

use super::layout::{Format, Layout, values};
use super::record::Delimiter;
use super::{FileError, Lines, MAX_LINE_BYTES, Record, access_log, json, may_be_thousands, real};
use crate::Source;

/// The format is judged from this many lines, so titles and comments above the data must be fewer.
const SAMPLE_LINES: usize = 200;

/// A row that was read, or what is wrong with its line. After such a fault the next row can still be read.
pub(crate) type Parsed = Result<(), String>;

pub(crate) struct Table {
    lines: Lines,
    ahead: VecDeque<(u64, String)>,
    layout: Layout,
    sample: Vec<Record>,
    line: String,
    /// Titles, comments and repeats of the header so far.
    pub ignored_lines: u64,
}

impl Table {
    pub fn open(source: &Source) -> Result<Self, FileError> {
        let (mut lines, mut line, mut ahead) = (Lines::open(source)?, String::new(), VecDeque::new());
        while ahead.len() < SAMPLE_LINES
            && let Some(number) = lines.next(&mut line)?
        {
            ahead.push_back((number, line.clone()));
        }
        if let Some((number, _)) =
            ahead.front().filter(|(_, line)| line.trim() == "[" || line.starts_with("[{"))
        {
            let problem = "this is one JSON array; write an object a line, as `jq -c '.[]'` does";
            return Err(FileError::at(*number, problem));
        }
        let layout = Layout::of(&ahead.iter().map(|(_, line)| line.as_str()).collect::<Vec<_>>());
        ahead.drain(..layout.preamble);
        let mut table =
            Self { lines, ahead, ignored_lines: layout.titles as u64, layout, sample: Vec::new(), line };
        let (mut record, mut fault) = (Record::default(), None);
        for (number, line) in &table.ahead {
            record.line = *number;
            match table.layout.parse(line, &mut record) {
                Line::Row(Ok(())) => table.sample.push(record.clone()),
                Line::Row(Err(problem)) => fault = fault.or(Some(FileError::at(*number, problem))),
                Line::Ignored | Line::Unfinished => {}
            }
        }
        if table.sample.is_empty() {
            let empty = || {
                FileError::new(
                    "path",
                    "there are no rows of data; each row needs a number or a date in some column",
                )
            };
            return Err(fault.unwrap_or_else(empty));
        }
        Ok(table)
    }

    pub fn format(&self) -> String {
        format!(
            "{}{}",
            self.layout.format,
            if self.lines.has_latin1 { "; not UTF-8, so read as Latin-1" } else { "" }
        )
    }

    /// Whether `mark` is a decimal mark in this column, and not a separator of thousands.
    pub fn is_decimal_mark(&self, mark: char, column: usize) -> bool {
        let proves =
            |text: &str| text.contains(mark) && real(text).is_some() && may_be_thousands(text).is_none();
        // Semicolons are how spreadsheets save where the point separates thousands.
        let is_usual = mark == '.' && self.layout.format != Format::Delimited(Delimiter::Byte(b';'));
        is_usual || self.sample.iter().filter_map(|row| row.get(column)).any(proves)
    }

    /// The header; empty if there is none.
    pub fn names(&self) -> &[String] {
        &self.layout.names
    }

    pub fn name(&self, column: usize) -> Option<&str> {
        self.names().get(column).map(String::as_str)
    }

    pub fn width(&self) -> usize {
        self.layout.width
    }

    /// The first rows; at least one.
    pub fn sample(&self) -> &[Record] {
        &self.sample
    }

    /// Reads the next row into `record`.
    pub fn next(&mut self, record: &mut Record) -> Result<Option<Parsed>, FileError> {
        let mut line = std::mem::take(&mut self.line);
        let parsed = self.next_with(&mut line, record);
        self.line = line;
        parsed
    }

    fn next_with(&mut self, line: &mut String, record: &mut Record) -> Result<Option<Parsed>, FileError> {
        while let Some(number) = self.next_line(line)? {
            record.line = number;
            loop {
                match self.layout.parse(line, record) {
                    Line::Row(parsed) => return Ok(Some(parsed)),
                    Line::Ignored => break self.ignored_lines += 1,
                    Line::Unfinished => self.continue_line(number, line)?,
                }
            }
        }
        Ok(None)
    }

    /// A quoted field may hold line breaks. A stray quote would swallow rows, so the breaks are limited.
    fn continue_line(&mut self, number: u64, line: &mut String) -> Result<(), FileError> {
        const MAX_BREAKS: u64 = 20;
        let mut more = String::new();
        let next = self.next_line(&mut more)?;
        let mut own = Record::default();
        let is_row = matches!(self.layout.parse(&more.replace('"', ""), &mut own), Line::Row(Ok(())))
            && own.len() >= self.width()
            && values(&own) > 0;
        if next.is_none_or(|next| next - number > MAX_BREAKS) || is_row || line.len() > MAX_LINE_BYTES {
            return Err(FileError::at(number, "a quote is opened and never closed; close it or remove it"));
        }
        line.extend(["\n", &more]);
        Ok(())
    }

    fn next_line(&mut self, line: &mut String) -> Result<Option<u64>, FileError> {
        let Some((number, text)) = self.ahead.pop_front() else { return self.lines.next(line) };
        *line = text;
        Ok(Some(number))
    }
}

enum Line {
    Row(Parsed),
    Ignored,
    Unfinished,
}

impl Layout {
    fn parse(&self, line: &str, record: &mut Record) -> Line {
        let is_comment = line.starts_with('#');
        match self.format {
            Format::Delimited(delimiter) => self.parse_delimited(delimiter, line, record),
            _ if is_comment => Line::Ignored,
            Format::JsonLines => {
                Line::Row(json::parse(line).map(|object| json::fill(&object, &self.names, record)))
            }
            Format::AccessLog => {
                let fault =
                    || "not in Common Log Format: host ident user [time] \"request\" status bytes".to_owned();
                Line::Row(access_log::split(line, record).ok_or_else(fault))
            }
        }
    }

    fn parse_delimited(&self, delimiter: Delimiter, line: &str, record: &mut Record) -> Line {
        let closed = delimiter.split(line, record);
        // A key may start with # too, but a time does not.
        let is_comment = line.starts_with('#')
            && (line.starts_with("# ")
                || line[1..].starts_with(|c: char| c.is_ascii_digit())
                || record.len() != self.width
                || values(record) == 0);
        let is_ruler = line.starts_with("---") && line.bytes().all(|byte| !byte.is_ascii_alphanumeric());
        if is_comment || is_ruler || (closed && record.fields().eq(self.names.iter().map(String::as_str))) {
            return Line::Ignored;
        }
        if !closed {
            return Line::Unfinished;
        }
        // Free text often ends a line of space-separated values; elsewhere one field more shifts the columns.
        let may_run_on = delimiter == Delimiter::Spaces && self.names.is_empty();
        if record.filled() > self.width && !may_run_on {
            let (found, width) = (record.filled(), self.width);
            return Line::Row(Err(format!(
                "{found} fields where {width} are expected (the file is {delimiter}; a field that holds one needs quotes)"
            )));
        }
        Line::Row(Ok(()))
    }
}
