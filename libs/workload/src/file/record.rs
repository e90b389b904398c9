//! The fields of one row, and how delimited text is cut into them.

use std::fmt;

/// Reused from row to row, so that reading allocates nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Record {
    pub line: u64,
    text: String,
    ends: Vec<usize>,
}

impl Record {
    pub fn clear(&mut self) {
        self.text.clear();
        self.ends.clear();
    }

    pub fn push(&mut self, field: &str) {
        self.text.push_str(field);
        self.ends.push(self.text.len());
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The number of fields, without empty ones at the end.
    pub fn filled(&self) -> usize {
        self.ends.iter().position(|end| *end == self.text.len()).map_or(0, |last| last + 1)
    }

    pub fn get(&self, index: usize) -> Option<&str> {
        let end = *self.ends.get(index)?;
        Some(&self.text[index.checked_sub(1).map_or(0, |before| self.ends[before])..end])
    }

    pub fn fields(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).filter_map(|index| self.get(index))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Delimiter {
    /// One field a line.
    None,
    Byte(u8),
    /// Any run of spaces.
    Spaces,
}

impl Delimiter {
    /// Cuts `line` into `record`, with quotes as in RFC 4180. Returns false if a quote is still open at its end.
    pub fn split(self, line: &str, record: &mut Record) -> bool {
        record.clear();
        let (mut rest, delimiter) = match self {
            Self::None => (line, 0),
            Self::Byte(byte) => (line, byte),
            Self::Spaces => (line.trim_end(), b' '),
        };
        loop {
            rest = rest.trim_start_matches(' ');
            if let Some(inside) = rest.strip_prefix('"') {
                let Some(after) = unquote(inside, &mut record.text) else { return false };
                rest = after;
            }
            let end = rest.bytes().position(|byte| byte == delimiter);
            record.push(rest[..end.unwrap_or(rest.len())].trim_ascii_end());
            let Some(end) = end else { return true };
            rest = &rest[end + 1..];
        }
    }
}

/// Appends the text up to the closing quote, and returns what follows that.
fn unquote<'a>(mut rest: &'a str, text: &mut String) -> Option<&'a str> {
    loop {
        let (part, after) = rest.split_once('"')?;
        text.push_str(part);
        let Some(more) = after.strip_prefix('"') else { return Some(after) };
        text.push('"');
        rest = more;
    }
}

impl fmt::Display for Delimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::None => "one value a line",
            Self::Spaces => "separated by spaces",
            Self::Byte(b'\t') => "separated by tabs",
            Self::Byte(b';') => "separated by semicolons",
            Self::Byte(b'|') => "separated by bars",
            Self::Byte(_) => "separated by commas",
        })
    }
}
