//! A small S3 server on the loopback interface, with one bucket. It checks every signature, and
//! misbehaves on request.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use ring::{digest, hmac};

use crate::support::hex;

/// Also the secret.
pub const ACCESS_KEY: &str = "mock";
/// Small, so that most listings have several pages.
const PAGE_KEYS: usize = 3;
/// How many pieces a slow transfer has.
const PIECES: usize = 50;

pub struct Request {
    pub method: String,
    /// Empty for the bucket itself.
    pub key: String,
    path: String,
    query: BTreeMap<String, String>,
    pub headers: BTreeMap<String, String>,
}

/// How to treat one request.
pub enum Conduct {
    Serve,
    /// Answers with this status, these header lines and this body.
    Answer(u16, String, String),
    /// Spreads the body of the request or of the response over this time.
    Slow(Duration),
    /// Sends this many bytes of the response's body, and hangs up.
    Break(usize),
    /// Sends this many bytes of the response's body, and then nothing.
    Stall(usize),
    Silent,
}

#[derive(Default)]
pub struct State {
    pub objects: BTreeMap<String, Vec<u8>>,
    /// Each request, as its method, its key and the region that it was signed for.
    pub log: Vec<String>,
}

pub struct Server {
    pub endpoint: String,
    pub state: Arc<Mutex<State>>,
}

impl Server {
    pub fn start(
        conduct: impl Fn(&Request, &mut State) -> Conduct + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new(State::default()));
        let shared = Arc::new((Arc::clone(&state), conduct));
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let shared = Arc::clone(&shared);
                thread::spawn(move || serve(&stream, &shared.0, &shared.1));
            }
        });
        Self { endpoint, state }
    }
}

fn serve(
    mut stream: &TcpStream,
    state: &Mutex<State>,
    conduct: impl Fn(&Request, &mut State) -> Conduct,
) -> io::Result<()> {
    let mut reader = BufReader::new(stream);
    let request = Request::read(&mut reader)?;
    let conduct = {
        let mut state = state.lock().unwrap();
        let line = format!("{} {} {}", request.method, request.key, request.region());
        state.log.push(line);
        conduct(&request, &mut state)
    };
    let pause = match conduct {
        Conduct::Slow(time) => time / PIECES as u32,
        _ => Duration::ZERO,
    };
    let piece = |length: usize| length.div_ceil(PIECES).max(1);

    let length = (request.headers.get("content-length")).map_or(0, |text| text.parse().unwrap());
    let mut upload = vec![0; length];
    for bytes in upload.chunks_mut(piece(length)) {
        thread::sleep(pause);
        reader.read_exact(bytes)?;
    }
    let mut wait_for_hangup = || reader.read_to_end(&mut Vec::new()).map(drop);
    let (status, headers, body) = match &conduct {
        Conduct::Silent => return wait_for_hangup(),
        _ if request.region() == "unsigned" || !request.is_signed(&upload) => {
            (403, String::new(), b"SignatureDoesNotMatch".into())
        }
        Conduct::Answer(status, headers, body) => (*status, headers.clone(), body.clone().into()),
        _ => request.answer(upload, &mut state.lock().unwrap().objects),
    };
    let head = format!(
        "HTTP/1.1 {status} -\r\nConnection: close\r\nContent-Length: {}\r\n{headers}\r\n",
        body.len()
    );
    stream.write_all(head.as_bytes())?;
    let sent = match conduct {
        _ if request.method == "HEAD" => 0,
        Conduct::Break(count) | Conduct::Stall(count) => count.min(body.len()),
        _ => body.len(),
    };
    for bytes in body[..sent].chunks(piece(sent)) {
        thread::sleep(pause);
        stream.write_all(bytes)?;
    }
    match conduct {
        Conduct::Stall(_) => wait_for_hangup(),
        _ => Ok(()),
    }
}

fn sha256(bytes: &[u8]) -> String {
    hex(digest::digest(&digest::SHA256, bytes).as_ref()).to_lowercase()
}

pub fn tag(bytes: &[u8]) -> String {
    format!("\"{}\"", &sha256(bytes)[..32])
}

impl Request {
    fn read(reader: &mut impl BufRead) -> io::Result<Self> {
        let mut lines = reader.lines();
        let first = lines.next().ok_or(io::ErrorKind::UnexpectedEof)??;
        let words = Vec::from_iter(first.split(' '));
        let (path, query) = words[1].split_once('?').unwrap_or((words[1], ""));
        let headers = lines.map_while(|line| {
            let line = line.ok()?;
            let (name, value) = line.split_once(": ")?;
            Some((name.to_lowercase(), value.to_owned()))
        });
        let key = path.splitn(3, '/').nth(2).unwrap_or_default();
        let query = url::form_urlencoded::parse(query.as_bytes());
        Ok(Self {
            method: words[0].to_owned(),
            key: percent_decode_str(key).decode_utf8_lossy().into_owned(),
            path: path.to_owned(),
            query: query.into_owned().collect(),
            headers: headers.collect(),
        })
    }

    fn authorization(&self, field: &str) -> &str {
        let (_, rest) = self.headers["authorization"].split_once(field).unwrap();
        rest.split(',').next().unwrap()
    }

    pub fn region(&self) -> &str {
        match self.headers.contains_key("authorization") {
            true => self.authorization("Credential=").split('/').nth(2).unwrap(),
            false => "unsigned",
        }
    }

    /// Checks AWS Signature Version 4.
    fn is_signed(&self, body: &[u8]) -> bool {
        const RESERVED: &AsciiSet =
            &(NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_')).remove(b'~');
        let query = (self.query.iter())
            .map(|(name, value)| format!("{name}={}", utf8_percent_encode(value, RESERVED)));
        let names = self.authorization("SignedHeaders=");
        let headers = (names.split(';')).map(|name| format!("{name}:{}\n", self.headers[name]));
        let payload = &self.headers["x-amz-content-sha256"];
        let canonical = format!(
            "{}\n{}\n{}\n{}\n{names}\n{payload}",
            self.method,
            self.path,
            Vec::from_iter(query).join("&"),
            String::from_iter(headers),
        );
        let (_, scope) = self.authorization("Credential=").split_once('/').unwrap();
        let text = format!(
            "AWS4-HMAC-SHA256\n{}\n{scope}\n{}",
            self.headers["x-amz-date"],
            sha256(canonical.as_bytes())
        );
        let secret = format!("AWS4{ACCESS_KEY}").into_bytes();
        let signature = (scope.split('/').chain([text.as_str()])).fold(secret, |key, part| {
            let key = hmac::Key::new(hmac::HMAC_SHA256, &key);
            hmac::sign(&key, part.as_bytes()).as_ref().to_vec()
        });
        hex(&signature).eq_ignore_ascii_case(self.authorization("Signature="))
            && (payload == "UNSIGNED-PAYLOAD" || *payload == sha256(body))
    }

    /// The status, header lines and body with which S3 would answer.
    fn answer(
        &self,
        upload: Vec<u8>,
        objects: &mut BTreeMap<String, Vec<u8>>,
    ) -> (u16, String, Vec<u8>) {
        let bare = |status| (status, String::new(), Vec::new());
        let current = objects.get(&self.key).map(|bytes| tag(bytes));
        let expected = self.headers.get("if-match");
        if expected.is_some_and(|tag| Some(tag) != current.as_ref())
            || (self.headers.contains_key("if-none-match") && current.is_some())
        {
            return bare(412);
        }
        match (self.method.as_str(), current) {
            ("GET", _) if self.key.is_empty() => (200, String::new(), self.page(objects).into()),
            ("PUT", _) => {
                let headers = format!("ETag: {}\r\n", tag(&upload));
                objects.insert(self.key.clone(), upload);
                (200, headers, Vec::new())
            }
            ("POST", _) if self.query.contains_key("delete") => {
                let xml = String::from_utf8(upload).unwrap();
                let (_, rest) = xml.split_once("<Key>").unwrap();
                let (key, _) = rest.split_once("</Key>").unwrap();
                objects.remove(key);
                let xml =
                    format!("<DeleteResult><Deleted><Key>{key}</Key></Deleted></DeleteResult>");
                (200, String::new(), xml.into())
            }
            ("GET" | "HEAD", Some(tag)) => {
                let (bytes, headers) = (&objects[&self.key], format!("ETag: {tag}\r\n"));
                let Some(range) = self.headers.get("range") else {
                    return (200, headers, bytes.clone());
                };
                let (first, last) = range["bytes=".len()..].split_once('-').unwrap();
                let [first, last] = [first, last].map(|at| at.parse::<usize>().unwrap());
                let range = format!("Content-Range: bytes {first}-{last}/{}\r\n", bytes.len());
                (206, headers + &range, bytes[first..=last].to_vec())
            }
            _ => bare(404),
        }
    }

    fn page(&self, objects: &BTreeMap<String, Vec<u8>>) -> String {
        let prefix = self.query.get("prefix").map_or("", String::as_str);
        let start = (self.query.get("continuation-token")).map_or(0, |at| at.parse().unwrap());
        let below = objects.iter().filter(|(key, _)| key.starts_with(prefix));
        let mut below = below.skip(start);
        let mut xml = String::from_iter(below.by_ref().take(PAGE_KEYS).map(|(key, bytes)| {
            let key = String::from_iter(key.chars().map(|c| match c {
                '&' | '<' | '\0'..' ' => format!("&#x{:x};", c as u32),
                _ => c.to_string(),
            }));
            format!(
                "<Contents><Key>{key}</Key><Size>{}</Size><ETag>{}</ETag>\
                 <LastModified>2026-03-01T00:00:00.000Z</LastModified></Contents>",
                bytes.len(),
                tag(bytes)
            )
        }));
        if below.next().is_some() {
            let next = start + PAGE_KEYS;
            xml += &format!("<NextContinuationToken>{next}</NextContinuationToken>");
        }
        format!("<ListBucketResult>{xml}</ListBucketResult>")
    }
}
