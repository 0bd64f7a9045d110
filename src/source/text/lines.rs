//! A file as numbered lines of UTF-8, whatever its compression, encoding and line ends.

use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use encoding_rs::UTF_8;
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::source::listing::{decompressed, in_file};
use crate::source::options::TextOptions;

/// Keeps a file without line ends, or with an open quote, from filling memory.
pub const MAX_ROW_BYTES: usize = 64 << 20;

pub struct Lines {
    path: PathBuf,
    reader: BufReader<Box<dyn Read + Send>>,
    /// A decoder replaces what it cannot read, which would make different ids equal.
    transcoded: bool,
    line: String,
    number: usize,
}

impl Lines {
    pub fn open(path: &Path, options: &TextOptions) -> Result<Self> {
        let encoding = options.encoding.filter(|&encoding| encoding != UTF_8);
        let decoder = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(decompressed(path)?);
        Ok(Self {
            path: path.to_owned(),
            reader: BufReader::with_capacity(1 << 16, Box::new(decoder)),
            transcoded: encoding.is_some(),
            line: String::new(),
            number: 0,
        })
    }

    /// Moves to the next line, or returns `false` at the end.
    pub fn advance(&mut self) -> Result<bool> {
        let mut bytes = std::mem::take(&mut self.line).into_bytes();
        bytes.clear();
        self.number += 1;
        read_line(&mut self.reader, &mut bytes).map_err(in_file(&self.path))?;
        if bytes.len() > MAX_ROW_BYTES {
            return Err(self.error(
                self.number,
                format!("the line is longer than {} MiB", MAX_ROW_BYTES >> 20),
            ));
        }
        // Zeros in the first line mean UTF-16 without a byte-order mark.
        let misread = |line: &str| {
            (self.transcoded && line.contains(char::REPLACEMENT_CHARACTER))
                || (self.number == 1 && line.contains('\0'))
        };
        match String::from_utf8(bytes) {
            Ok(line) if !misread(&line) => self.line = line,
            _ => {
                let expected = if self.transcoded {
                    "in the given encoding"
                } else {
                    "UTF-8"
                };
                return Err(self.error(
                    self.number,
                    format!("the text is not {expected}; name its encoding, as in --encoding windows-1252 or --encoding utf-16le"),
                ));
            }
        }
        // Files joined with `cat` keep their byte-order marks.
        if self.line.starts_with('\u{feff}') {
            self.line.remove(0);
            return Ok(true);
        }
        Ok(!self.line.is_empty())
    }

    /// The current line, with its line end.
    pub fn line(&self) -> &str {
        &self.line
    }

    pub fn number(&self) -> usize {
        self.number
    }

    pub fn error(&self, line: usize, message: impl Display) -> DataFusionError {
        exec_datafusion_err!("{}, line {line}: {message}", self.path.display())
    }
}

/// Like `read_until`, for a line that ends with LF, CR LF or CR.
fn read_line(reader: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<()> {
    while line.len() <= MAX_ROW_BYTES {
        let buffer = reader.fill_buf()?;
        let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
        let taken = end.map_or(buffer.len(), |end| end + 1);
        line.extend_from_slice(&buffer[..taken]);
        reader.consume(taken);
        if end.is_some() || taken == 0 {
            break;
        }
    }
    if line.ends_with(b"\r") && reader.fill_buf()?.starts_with(b"\n") {
        line.push(b'\n');
        reader.consume(1);
    }
    Ok(())
}
