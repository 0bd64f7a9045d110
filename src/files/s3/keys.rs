//! Respells the S3 keys that `object_store` has no path for.
//!
//! A key may be any text. A path has no empty part, no `.` or `..` and no control character: one
//! such key fails a whole listing, and a slash at either end of a key is dropped. So in a listing,
//! each such part is replaced by [`MARK`] and its percent-encoding. A request turns an empty part
//! back, so a key with `//` can be read. The other parts cannot be asked for, because a URL drops
//! `.` and `..`, and XML does not carry every control character faithfully.

use std::borrow::Cow;

use object_store::path::{Error, Path as Key, PathPart};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use quick_xml::escape::{escape, unescape};

/// A code point that Unicode sets aside for a program's own use.
const MARK: &str = "\u{FDD0}";
/// [`MARK`] in a URL.
const MARK_IN_URL: &str = "%EF%B7%90";
const ENCODED: &AsciiSet = &CONTROLS.add(b'%');

/// The path by which to ask for `key`, or for what is below it. An empty key is the whole bucket.
pub fn path_of(key: &str) -> Result<Key, Error> {
    match key {
        "" => Ok(Key::ROOT),
        _ if is_readable(key) => Key::parse(respelt(key)),
        _ => Key::parse(key),
    }
}

/// The key of a listed object.
pub fn key_of(path: &Key) -> String {
    map_parts(path.as_ref(), "/", |part| match part.strip_prefix(MARK) {
        Some(encoded) => percent_decode_str(encoded).decode_utf8_lossy(),
        None => part.into(),
    })
}

/// Whether a request can name the object with this key.
pub fn is_readable(key: &str) -> bool {
    key.split('/').all(|part| part.is_empty() || is_plain(part))
}

fn is_plain(part: &str) -> bool {
    !part.is_empty() && !part.starts_with(MARK) && PathPart::parse(part).is_ok()
}

fn respelt(key: &str) -> String {
    map_parts(key, "/", |part| match is_plain(part) {
        true => part.into(),
        false => format!("{MARK}{}", utf8_percent_encode(part, ENCODED)).into(),
    })
}

fn map_parts<'a>(text: &'a str, slash: &str, map: impl Fn(&'a str) -> Cow<'a, str>) -> String {
    Vec::from_iter(text.split(slash).map(map)).join(slash)
}

/// A request's URL, with the real key in its path or in the parameters of a listing.
pub(super) fn restore_url(url: &str) -> String {
    if !url.contains(MARK_IN_URL) {
        return url.to_owned();
    }
    let restore = |text: &str, slash| {
        map_parts(text, slash, |part| match part {
            MARK_IN_URL => "".into(),
            _ => part.into(),
        })
    };
    let Some((path, query)) = url.split_once('?') else {
        return restore(url, "/");
    };
    let query = map_parts(query, "&", |pair| match pair.split_once('=') {
        Some((name @ ("prefix" | "start-after"), key)) => {
            format!("{name}={}", restore(key, "%2F")).into()
        }
        _ => pair.into(),
    });
    format!("{}?{query}", restore(path, "/"))
}

/// A page of a listing, with keys and folders that `object_store` accepts.
pub(super) fn respell_listing(xml: &str) -> String {
    let xml = map_elements(xml, "Key", respelt);
    map_elements(&xml, "Prefix", |folder| match folder.strip_suffix('/') {
        Some(folder) => respelt(folder) + "/",
        None => folder.to_owned(),
    })
}

/// Changes the text of each element called `name`. What is malformed is left for the parser to report.
fn map_elements(xml: &str, name: &str, map: impl Fn(&str) -> String) -> String {
    let (open, close) = (format!("<{name}>"), format!("</{name}>"));
    map_parts(xml, &open, |piece| {
        let mapped = piece.split_once(&close).and_then(|(text, rest)| {
            let text = unescape(text).ok().filter(|_| !text.contains('<'))?;
            Some(format!("{}{close}{rest}", escape(map(&text))))
        });
        mapped.map_or(piece.into(), Cow::Owned)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_key_has_a_path_of_its_own() {
        let keys = [
            "a/b",
            "a//b",
            "/a/b",
            "a/b/",
            "/",
            "a/./b",
            "../b",
            "a/b\n%0A",
            "a/%2E",
            MARK,
            "a/\u{FDD0}/b",
        ];
        for key in keys {
            assert_eq!(key_of(&Key::parse(respelt(key)).unwrap()), key);
        }
    }

    #[test]
    fn only_the_keys_and_folders_of_a_listing_change() {
        let page = |key: &str, folder: &str| {
            format!(
                "<R><Prefix></Prefix><KeyCount>2</KeyCount><Contents><Key>{key}</Key></Contents>\
                 <CommonPrefixes><Prefix>{folder}</Prefix></CommonPrefixes><Token>a//b</Token></R>"
            )
        };
        assert_eq!(
            respell_listing(&page("a&amp;//b&#x1;", "a//")),
            page("a&amp;/\u{FDD0}/\u{FDD0}b%01", "a/\u{FDD0}/")
        );
    }
}
