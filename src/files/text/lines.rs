//! A file as numbered lines of UTF-8, whatever its compression, encoding and line ends.

use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Read};

use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::files::file::first_bytes;
use crate::files::{BadRows, DataFile, RowPlace, TextOptions, Warnings, in_file};
use crate::wording::{option, option_set};

/// Keeps a file without line ends, or with an open quote, from filling memory.
pub const MAX_ROW_BYTES: usize = 64 << 20;

pub struct Lines {
    name: String,
    reader: BufReader<Box<dyn Read + Send>>,
    /// A decoder replaces what it cannot read, which would make different ids equal.
    transcoded: bool,
    /// Where to say that a line was taken for Windows-1252, unless an encoding is known.
    fallback: Option<Warnings>,
    assumed: bool,
    line: String,
    number: usize,
    /// Where bad rows are counted, if they are skipped.
    bad_rows: Option<BadRows>,
    /// What is wrong with the row that is being read, if it is to be skipped.
    fault: Option<String>,
}

impl Lines {
    pub fn open(file: &DataFile, options: &TextOptions) -> Result<Self> {
        let mut bytes = file.decompressed()?;
        let start = first_bytes(&mut bytes, 4).map_err(in_file(&file.name))?;
        let marked = Encoding::for_bom(&start).map(|(encoding, _)| encoding);
        let known = marked.or(options.encoding).or(match start[..] {
            [1..=127, 0, ..] => Some(UTF_16LE),
            [0, 1..=127, ..] => Some(UTF_16BE),
            _ => None,
        });
        let encoding = known.filter(|&encoding| encoding != UTF_8);
        let decoder = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(io::Cursor::new(start).chain(bytes));
        Ok(Self {
            name: file.name.clone(),
            reader: BufReader::with_capacity(1 << 16, Box::new(decoder)),
            transcoded: encoding.is_some(),
            fallback: known.is_none().then(|| options.warnings.clone()),
            assumed: false,
            line: String::new(),
            number: 0,
            bad_rows: None,
            fault: None,
        })
    }

    /// From here on, bad rows are skipped if `options` allow that. The caller must then end each row
    /// with [`Self::skips_row`].
    pub fn start_rows(&mut self, options: &TextOptions) {
        self.bad_rows.clone_from(&options.bad_rows);
    }

    /// Moves to the next line, or returns `false` at the end.
    pub fn advance(&mut self) -> Result<bool> {
        let mut bytes = std::mem::take(&mut self.line).into_bytes();
        bytes.clear();
        self.number += 1;
        read_line(&mut self.reader, &mut bytes).map_err(in_file(&self.name))?;
        if bytes.len() > MAX_ROW_BYTES {
            return Err(self.error(
                self.number,
                format!("the line is longer than {} MiB", MAX_ROW_BYTES >> 20),
            ));
        }
        // Zeros in the first line mean another encoding, or no text at all.
        let is_foreign = self.number == 1 && bytes.contains(&0);
        let misread = |line: &str| self.transcoded && line.contains(char::REPLACEMENT_CHARACTER);
        let line = String::from_utf8(bytes).map_or_else(
            |error| {
                let Some(warnings) = &self.fallback else {
                    return Err(String::from_utf8_lossy(error.as_bytes()).into_owned());
                };
                if !std::mem::replace(&mut self.assumed, true) {
                    warnings.add(format!(
                        "{} is not UTF-8, so it was read as Windows-1252; {} names another",
                        self.name,
                        option("encoding")
                    ));
                }
                let (line, _) = WINDOWS_1252.decode_without_bom_handling(error.as_bytes());
                Ok(line.into_owned())
            },
            Ok,
        );
        match line {
            Ok(line) if !is_foreign && !misread(&line) => self.line = line,
            Ok(line) | Err(line) => {
                let expected = if self.transcoded {
                    "in the given encoding"
                } else {
                    "UTF-8"
                };
                let cause = format!(
                    "the text is not {expected}; name its encoding, as in {} or {}",
                    option_set("encoding", "windows-1252"),
                    option_set("encoding", "utf-16le")
                );
                if is_foreign {
                    return Err(self.error(self.number, cause));
                }
                self.reject(self.number, cause)?;
                // Its quotes still tell where the row ends.
                self.line = line;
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

    /// Marks the row that is being read as bad. Unless bad rows are skipped, that is an error at `line`.
    pub fn reject(&mut self, line: usize, cause: String) -> Result<()> {
        if self.bad_rows.is_none() {
            return Err(self.error(line, cause));
        }
        self.fault.get_or_insert(cause);
        Ok(())
    }

    /// Ends the row that began on the line `first`, and says whether it was rejected. If so, it is counted.
    #[inline]
    pub fn skips_row(&mut self, first: usize) -> Result<bool> {
        let Some(bad_rows) = &self.bad_rows else {
            return Ok(false);
        };
        let Some(cause) = self.fault.take() else {
            return Ok(false);
        };
        // At the end of the file, the number is that of a line that is not there.
        let last = first.max(self.number - usize::from(self.line.is_empty()));
        bad_rows.skip(&self.name, RowPlace::Lines { first, last }, None, &cause)?;
        Ok(true)
    }

    pub fn error(&self, line: usize, message: impl Display) -> DataFusionError {
        exec_datafusion_err!("{}, line {line}: {message}", self.name)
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
