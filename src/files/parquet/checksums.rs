//! Checksums that cover every byte of a Parquet file, in a place that other readers never look at.
//!
//! Parquet's own checksums leave out page headers and the footer, and the `parquet` crate cannot write
//! them. Ours lie just before the footer, with all numbers little-endian:
//!
//! ```text
//! body       everything from the opening PAR1 to the end of the page index
//! 4 bytes    the CRC-32 of all that follows it, to the end of the file
//! 4 bytes    the CRC-32 of each 32 KiB block of the body, of which the last may be shorter
//! 8 bytes    the length of the body
//! 8 bytes    HLLSUMS1
//! footer     with its length, and the closing PAR1
//! ```
//!
//! A tool that rewrites the file drops them, where it would copy an entry of the footer and make it wrong.

use std::io::{self, Write};
use std::ops::Range;

use bytes::{Buf, Bytes};
use crc32fast::Hasher;
use datafusion::common::{DataFusionError, Result};
use datafusion::parquet::file::properties::DEFAULT_CREATED_BY;

use crate::files::{DataFile, in_file};

const BLOCK_BYTES: u64 = 32 << 10;
const MAGIC: &[u8; 8] = b"HLLSUMS1";
/// The length of the body, and [`MAGIC`].
const TRAILER_BYTES: u64 = 16;
/// The length of the footer, and `PAR1`.
const ENDING_BYTES: usize = 8;
/// Ends the writer's name in the footer, so that damage which wipes out the checksums is seen too.
const WRITER_MARK: &str = " (build datafusion-hll-checksums)";
/// Most footers come whole in one read of this size, with their checksums.
const FOOTER_BYTES: u64 = 32 << 10;

/// The name that a file with checksums gives its writer.
pub fn created_by() -> String {
    format!("{DEFAULT_CREATED_BY}{WRITER_MARK}")
}

/// Adds checksums to the Parquet file that is written through it.
pub struct ChecksumWriter<W> {
    inner: W,
    sums: Vec<u8>,
    block: Hasher,
    written: u64,
    /// The end of the file, which is held back until the footer can be found in it.
    held: Option<Vec<u8>>,
}

impl<W: Write> ChecksumWriter<W> {
    pub fn new(inner: W) -> Self {
        Self {
            inner,
            sums: Vec::new(),
            block: Hasher::new(),
            written: 0,
            held: None,
        }
    }

    /// Must be called before the footer is written.
    pub fn expect_footer(&mut self) {
        self.held = Some(Vec::new());
    }

    /// Writes the checksums and the footer. Returns the writer, and the size of the file.
    pub fn finish(mut self) -> io::Result<(W, u64)> {
        let held = self.held.take().unwrap_or_default();
        let start = footer_start(&held, held.len() as u64)
            .ok_or_else(|| io::Error::other("the file has no footer"))?;
        let (body, footer) = held.split_at(start as usize);
        self.write_all(body)?;
        if !self.written.is_multiple_of(BLOCK_BYTES) {
            self.end_block();
        }
        let rest = [&self.sums, &self.written.to_le_bytes()[..], MAGIC, footer].concat();
        let end = [&crc32fast::hash(&rest).to_le_bytes()[..], &rest].concat();
        self.inner.write_all(&end)?;
        Ok((self.inner, self.written + end.len() as u64))
    }

    fn end_block(&mut self) {
        self.sums
            .extend(std::mem::take(&mut self.block).finalize().to_le_bytes());
    }
}

impl<W: Write> Write for ChecksumWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(held) = &mut self.held {
            return held.write(bytes);
        }
        let count = self.inner.write(bytes)?;
        let mut rest = &bytes[..count];
        while !rest.is_empty() {
            let room = BLOCK_BYTES - self.written % BLOCK_BYTES;
            let (part, later) = rest.split_at(rest.len().min(room as usize));
            self.block.update(part);
            self.written += part.len() as u64;
            if part.len() as u64 == room {
                self.end_block();
            }
            rest = later;
        }
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

/// Where the footer starts in a file of `size` bytes that ends with `end`, if it ends as Parquet does.
fn footer_start(end: &[u8], size: u64) -> Option<u64> {
    let (length, magic) = end.last_chunk::<ENDING_BYTES>()?.split_first_chunk::<4>()?;
    let length = u64::from(u32::from_le_bytes(*length)) + ENDING_BYTES as u64;
    size.checked_sub(length).filter(|_| magic == b"PAR1")
}

/// The last bytes of a file, which hold its whole footer if it has one.
pub(super) struct FileEnd {
    pub bytes: Bytes,
    /// They have vouched for the footer.
    pub checksums: Option<Checksums>,
}

impl FileEnd {
    pub async fn read(file: &DataFile) -> Result<Self> {
        let mut end = Self {
            bytes: Bytes::new(),
            checksums: None,
        };
        end.starting_at(file, file.size.saturating_sub(FOOTER_BYTES))
            .await?;
        let Some(footer) = footer_start(&end.bytes, file.size) else {
            return Ok(end);
        };
        let mut trailer = end
            .starting_at(file, footer.saturating_sub(TRAILER_BYTES))
            .await?;
        if footer < TRAILER_BYTES || !trailer[8..].starts_with(MAGIC) {
            return Ok(end);
        }
        let body = trailer.get_u64_le();
        let sums_bytes = 4 * body.div_ceil(BLOCK_BYTES);
        if body.checked_add(4 + sums_bytes + TRAILER_BYTES) != Some(footer) {
            return Err(damaged(file, "its checksums do not fit it"));
        }
        let mut rest = end.starting_at(file, body).await?;
        if rest.get_u32_le() != crc32fast::hash(&rest) {
            return Err(damaged(file, "its footer does not match its checksum"));
        }
        let sums = (0..sums_bytes / 4).map(|_| rest.get_u32_le()).collect();
        end.checksums = Some(Checksums { body, sums });
        Ok(end)
    }

    /// The bytes from `start` on, which are read if they have not been.
    async fn starting_at(&mut self, file: &DataFile, start: u64) -> Result<Bytes> {
        let known = file.size - self.bytes.len() as u64;
        if start >= known {
            return Ok(self.bytes.slice((start - known) as usize..));
        }
        let before = file.read_one(start..known).await?;
        self.bytes = match self.bytes.is_empty() {
            true => before,
            false => [&before[..], &self.bytes].concat().into(),
        };
        Ok(self.bytes.clone())
    }

    /// Fails if the footer's name for its `writer` promises checksums that are not there.
    pub fn check_writer(&self, file: &DataFile, writer: Option<&str>) -> Result<()> {
        match self.checksums.is_none() && writer.is_some_and(|writer| writer.ends_with(WRITER_MARK))
        {
            true => Err(damaged(file, "its checksums are missing")),
            false => Ok(()),
        }
    }
}

/// The checksums of a file's body.
#[derive(Debug)]
pub(super) struct Checksums {
    body: u64,
    sums: Vec<u32>,
}

impl Checksums {
    /// Reads and checks the blocks that hold `ranges`, and gives those ranges.
    pub async fn read(&self, file: &DataFile, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        if ranges
            .iter()
            .any(|range| range.start > range.end || range.end > self.body)
        {
            return Err(damaged(file, "its footer points outside its data"));
        }
        let whole_blocks = |range: &Range<u64>| {
            range.start - range.start % BLOCK_BYTES
                ..range.end.next_multiple_of(BLOCK_BYTES).min(self.body)
        };
        let mut spans: Vec<_> = ranges
            .iter()
            .filter(|range| !range.is_empty())
            .map(whole_blocks)
            .collect();
        spans.sort_by_key(|span| span.start);
        spans.dedup_by(|next, span| {
            let overlaps = next.start < span.end;
            if overlaps {
                span.end = span.end.max(next.end);
            }
            overlaps
        });
        let read = file.read(spans.clone()).await?;
        for (span, bytes) in spans.iter().zip(&read) {
            let starts = span.clone().step_by(BLOCK_BYTES as usize);
            for (start, block) in starts.zip(bytes.chunks(BLOCK_BYTES as usize)) {
                if crc32fast::hash(block) != self.sums[(start / BLOCK_BYTES) as usize] {
                    let last = start + block.len() as u64 - 1;
                    return Err(damaged(
                        file,
                        &format!("bytes {start} to {last} do not match their checksum"),
                    ));
                }
            }
        }
        let part = |range: &Range<u64>| {
            if range.is_empty() {
                return Bytes::new();
            }
            let at = spans.partition_point(|span| span.end <= range.start);
            let start = spans[at].start;
            read[at].slice((range.start - start) as usize..(range.end - start) as usize)
        };
        Ok(ranges.iter().map(part).collect())
    }

    /// Checks every block.
    pub async fn verify(&self, file: &DataFile) -> Result<()> {
        const STEP_BYTES: u64 = 256 * BLOCK_BYTES;
        for start in (0..self.body).step_by(STEP_BYTES as usize) {
            let step = start..self.body.min(start + STEP_BYTES);
            self.read(file, std::slice::from_ref(&step)).await?;
        }
        Ok(())
    }
}

fn damaged(file: &DataFile, how: &str) -> DataFusionError {
    in_file(&file.name)(format!("the file is damaged: {how}"))
}
