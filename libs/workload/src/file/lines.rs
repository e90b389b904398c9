//! Lines of text, in any of the usual encodings and with any line ending.

use std::io::{self, BufRead, BufReader};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::FileError;
use super::decompress::{Bytes, decompress, peek};
use crate::Source;

pub const MAX_LINE_BYTES: usize = 64 << 10;

pub(crate) struct Lines {
    reader: BufReader<Bytes>,
    bytes: Vec<u8>,
    number: u64,
    after_return: bool,
    /// Whether some line so far was not UTF-8.
    pub has_latin1: bool,
}

impl Lines {
    pub fn open(source: &Source) -> Result<Self, FileError> {
        let text = open_text(source).map_err(unreadable)?;
        Ok(Self {
            reader: BufReader::with_capacity(1 << 16, text),
            bytes: Vec::new(),
            number: 0,
            after_return: false,
            has_latin1: false,
        })
    }

    /// Puts the next line that is not blank into `line`, and returns its number from 1.
    pub fn next(&mut self, line: &mut String) -> Result<Option<u64>, FileError> {
        while self.next_bytes()? {
            if self.bytes.contains(&0) {
                return Err(FileError::at(self.number, "this is not text; save the file as UTF-8 text"));
            }
            line.clear();
            // A mark may stand on any line of files that were joined together.
            let bytes = self.bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.bytes);
            match str::from_utf8(bytes) {
                Ok(text) => line.push_str(text),
                Err(_) => {
                    self.has_latin1 = true;
                    line.push_str(&WINDOWS_1252.decode_without_bom_handling(bytes).0);
                }
            }
            // Spreadsheets save an empty row as its delimiters, and DOS ends a file with Ctrl-Z.
            if !line.bytes().all(|byte| b" \t,;\x1a".contains(&byte)) {
                return Ok(Some(self.number));
            }
        }
        Ok(None)
    }

    fn next_bytes(&mut self) -> Result<bool, FileError> {
        self.bytes.clear();
        self.number += 1;
        loop {
            let buffer = self.reader.fill_buf().map_err(unreadable)?;
            let Some(first) = buffer.first() else { return Ok(!self.bytes.is_empty()) };
            if std::mem::take(&mut self.after_return) && *first == b'\n' {
                self.reader.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let length = end.unwrap_or(buffer.len());
            self.bytes.extend_from_slice(&buffer[..length]);
            self.after_return = buffer.get(length) == Some(&b'\r');
            self.reader.consume(length + usize::from(end.is_some()));
            if self.bytes.len() > MAX_LINE_BYTES {
                let problem = format!(
                    "longer than {} KiB; the file must be text with one row a line",
                    MAX_LINE_BYTES >> 10
                );
                return Err(FileError::at(self.number, problem));
            }
            if end.is_some() {
                return Ok(true);
            }
        }
    }
}

/// Unpacked, and turned from UTF-16 into UTF-8, as far as it needs either.
pub fn open_text(source: &Source) -> io::Result<Box<dyn io::Read + Send>> {
    source.open().and_then(decompress).and_then(from_utf16)
}

/// UTF-16 shows by its mark or, without one, by the zero bytes of its first letters.
fn from_utf16(bytes: Bytes) -> io::Result<Bytes> {
    let (start, bytes) = peek(bytes)?;
    let encoding = match start[..] {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => UTF_16BE,
        _ => return Ok(bytes),
    };
    Ok(Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(bytes)))
}

fn unreadable(error: io::Error) -> FileError {
    FileError::new("path", format!("cannot be read: {error}"))
}
