//! Cuts lines into cells by RFC 4180.
//!
//! The `csv` crate never fails: after a stray quote it takes the following rows for one cell.

use datafusion::common::Result;

use super::lines::{Lines, MAX_ROW_BYTES};
use super::row::Row;

/// Keeps a line of delimiters from filling memory, at 24 bytes for each. Blank fields after this
/// many are dropped.
const MOST_FIELDS: usize = 1_000_000;

/// Reads one record, which spans lines where a quoted cell does. Returns `false` at the end. A record
/// that cannot be cut is [rejected](Lines::reject), and ends with the line on which that shows.
pub fn read_record(lines: &mut Lines, delimiter: char, row: &mut Row) -> Result<bool> {
    if !lines.advance()? {
        return Ok(false);
    }
    row.reset(lines.number());
    let mut at = 0;
    loop {
        let start = row.text.len();
        let rest = &lines.line()[at..];
        let padding = rest.len()
            - rest
                .trim_start_matches(|c| c == ' ' && c != delimiter)
                .len();
        let quoted_end = match rest[padding..].starts_with('"') {
            true => read_quoted(lines, at + padding + 1, delimiter, row)?,
            false => None,
        };
        let end = quoted_end.unwrap_or_else(|| {
            let end = cell_end(lines.line(), at, delimiter);
            row.text.truncate(start);
            row.text.push_str(&lines.line()[at..end]);
            end
        });
        row.cells.push(Some(start..row.text.len()));
        if !lines.line()[end..].starts_with(delimiter) {
            return Ok(true);
        }
        at = end + delimiter.len_utf8();
        if row.cells.len() == MOST_FIELDS {
            let is_blank = |character: char| character == delimiter || character.is_whitespace();
            if !lines.line()[at..].chars().all(is_blank) {
                let cause =
                    format!("the row has more than {MOST_FIELDS} fields, which is the limit");
                lines.reject(row.line, cause)?;
            }
            return Ok(true);
        }
    }
}

fn cell_end(line: &str, from: usize, delimiter: char) -> usize {
    line[from..]
        .find([delimiter, '\r', '\n'])
        .map_or(line.len(), |length| from + length)
}

/// Appends the cell whose opening quote precedes `at`, and returns where it ends in what is then
/// the current line. Returns `None` if the quotes are part of the text, as in `"Ann" Lee`.
fn read_quoted(
    lines: &mut Lines,
    mut at: usize,
    delimiter: char,
    row: &mut Row,
) -> Result<Option<usize>> {
    let start = row.text.len();
    loop {
        let line = lines.line();
        let Some(length) = line[at..].find('"') else {
            row.text.push_str(&line[at..]);
            at = 0;
            if row.text.len() > MAX_ROW_BYTES || !lines.advance()? {
                break;
            }
            continue;
        };
        row.text.push_str(&line[at..at + length]);
        at += length + 1;
        if line[at..].starts_with('"') {
            row.text.push('"');
            at += 1;
            continue;
        }
        let end = cell_end(line, at, delimiter);
        if line[at..end].trim().is_empty() {
            return Ok(Some(end));
        }
        if !row.text[start..].contains([delimiter, '\r', '\n']) {
            return Ok(None);
        }
        break;
    }
    let field = row.cells.len() + 1;
    let cause = format!(
        "the quote that opens field {field} does not close it; inside quotes, a quote is written twice"
    );
    if row.text.len() > MAX_ROW_BYTES {
        // Nothing shows where this row ends, so it cannot be skipped.
        return Err(lines.error(row.line, cause));
    }
    lines.reject(row.line, cause)?;
    Ok(Some(lines.line().len()))
}
