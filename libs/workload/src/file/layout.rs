//! Works out from a file's first lines what format it has, and where its header and its data start.

use std::fmt;

use super::calendar::is_value;
use super::columns::is_usual_name;
use super::record::Delimiter;
use super::{Record, access_log, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Delimited(Delimiter),
    AccessLog,
    JsonLines,
}

#[derive(Debug)]
pub(super) struct Layout {
    pub format: Format,
    /// Empty without a header.
    pub names: Vec<String>,
    pub width: usize,
    /// The lines before the data.
    pub preamble: usize,
    /// Those of them that are not the header.
    pub titles: usize,
}

impl Layout {
    pub fn of(lines: &[&str]) -> Self {
        let mostly = |test: &dyn Fn(&str) -> bool| {
            let data = || lines.iter().filter(|line| !line.starts_with('#'));
            2 * data().filter(|line| test(line)).count() > data().count()
        };
        let named =
            |format, names: Vec<String>| Self { format, width: names.len(), names, preamble: 0, titles: 0 };
        if mostly(&|line| line.trim_start().starts_with('{')) {
            let mut names = Vec::new();
            for object in lines.iter().filter_map(|line| json::parse(line).ok()) {
                json::collect_names(&object, "", &mut names);
            }
            named(Format::JsonLines, names)
        } else if mostly(&|line| access_log::split(line, &mut Record::default()).is_some()) {
            named(Format::AccessLog, access_log::NAMES.map(String::from).to_vec())
        } else if mostly(&|line| line.trim().contains('\t')) {
            Self::delimited(lines, Delimiter::Byte(b'\t'))
        } else {
            Self::delimited(lines, likeliest_delimiter(lines))
        }
    }

    fn delimited(lines: &[&str], delimiter: Delimiter) -> Self {
        let rows = split_all(lines, delimiter);
        let is_data = |index: &usize| values(&rows[*index]) > 0 && !lines[*index].starts_with('#');
        let data: Vec<_> = (0..rows.len()).filter(is_data).map(|index| &rows[index]).collect();
        let alike = |width: &usize| data.iter().filter(|row| row.len() == *width).count();
        let width = data.iter().map(|row| row.len()).max_by_key(alike).unwrap_or(1);
        let has_value = |row: &Record, column| row.get(column).is_some_and(is_value);
        let is_numeric =
            |column: &usize| 2 * data.iter().filter(|row| has_value(row, *column)).count() > data.len();
        let numeric: Vec<_> = (0..width).filter(is_numeric).collect();
        let is_typical =
            |index: &usize| is_data(index) && numeric.iter().all(|column| has_value(&rows[*index], *column));
        let first_typical = (0..rows.len()).find(is_typical).unwrap_or(rows.len());

        let could_be_header = |index: &usize| {
            let (row, usual) = (&rows[*index], usual_names(&rows[*index]));
            let fits = if lines[*index].starts_with('#') {
                usual > 0 && row.len() == width
            } else {
                row.len() == width || usual > 1
            };
            fits && values(row) == 0
        };
        let header =
            (0..first_typical).filter(could_be_header).max_by_key(|index| usual_names(&rows[*index]));
        // A faulty first row must be reported, not taken for a title.
        let is_row = |index: &usize| is_data(index) && rows[*index].len() == width;
        let preamble = header
            .map_or_else(|| (0..first_typical).find(is_row).unwrap_or(first_typical), |header| header + 1);
        let names: Vec<_> =
            header.map_or(Vec::new(), |header| rows[header].fields().map(String::from).collect());
        let width = if names.is_empty() { width } else { names.len() };
        let titles = preamble - usize::from(header.is_some());
        Self { format: Format::Delimited(delimiter), names, width, preamble, titles }
    }
}

/// The one that brings out the most known names and then the most numbers; the earliest listed on a tie.
fn likeliest_delimiter(lines: &[&str]) -> Delimiter {
    let score = |delimiter: &Delimiter| {
        let mut rows = split_all(lines, *delimiter);
        rows.retain(|row| row.len() > 1 || *delimiter == Delimiter::None);
        let numbers: usize = rows.iter().map(values).sum();
        // A title's words must not make a header: that needs data of its own width.
        let has_data = |header: &&Record| rows.iter().any(|row| row.len() == header.len() && values(row) > 0);
        let names = rows.iter().filter(|row| values(row) == 0).filter(has_data).map(usual_names).max();
        (names.unwrap_or(0), numbers)
    };
    let [semicolon, bar, comma, tab] = (*b";|,\t").map(Delimiter::Byte);
    let candidates = [Delimiter::None, tab, semicolon, bar, comma, Delimiter::Spaces];
    candidates.into_iter().rev().max_by_key(score).unwrap_or(comma)
}

/// A header may be written as a comment.
fn split_all(lines: &[&str], delimiter: Delimiter) -> Vec<Record> {
    let split = |line: &&str| {
        let mut record = Record::default();
        delimiter.split(line.strip_prefix("#Fields:").unwrap_or(line).trim_start_matches('#'), &mut record);
        record
    };
    lines.iter().map(split).collect()
}

pub(super) fn values(row: &Record) -> usize {
    row.fields().filter(|field| is_value(field)).count()
}

fn usual_names(row: &Record) -> usize {
    row.fields().filter(|field| is_usual_name(field)).count()
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Delimited(delimiter) => delimiter.fmt(f),
            Self::AccessLog => f.write_str("web server log"),
            Self::JsonLines => f.write_str("JSON Lines"),
        }
    }
}
