//! Sends one request, and ends it if it makes no progress.

use std::error::Error;
use std::io::{self, ErrorKind};
use std::iter::successors;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use object_store::client::{
    HttpError, HttpErrorKind, HttpRequest, HttpRequestBody, HttpResponse, HttpResponseBody,
    HttpService,
};
use reqwest::{Client, ClientBuilder, Request, Response};
use tokio::sync::watch;
use tokio::time::{Sleep, sleep};

use super::client::invalid;

pub const IDLE_VARIABLE: &str = "HLL_S3_IDLE_TIMEOUT";

/// An upload is handed to the connection in pieces of this size, each of which counts as progress.
const PIECE_BYTES: usize = 16 << 10;
/// How much of an upload may wait in the buffers of the connection and of the operating system.
const BUFFERED_BYTES: u64 = 4 << 20;
/// Buffered bytes leave unseen, so each this many of them earn one more idle period.
const BYTES_PER_PERIOD: u64 = 256 << 10;

#[derive(Clone, Copy, Debug)]
pub enum Limit {
    /// How long a request may take in all.
    Whole(Duration),
    /// How long a request may wait without a byte moving.
    Idle(Duration),
}

#[derive(Debug)]
pub struct Transport {
    client: Client,
    idle: Option<Duration>,
}

impl Transport {
    pub fn new(builder: ClientBuilder, limit: Limit) -> object_store::Result<Self> {
        let (builder, idle) = match limit {
            Limit::Whole(time) => (builder.timeout(time), None),
            Limit::Idle(time) => (builder, Some(time)),
        };
        let client = builder.build().map_err(invalid)?;
        Ok(Self { client, idle })
    }

    /// Waits for the head of the response, for as long as `sent` keeps growing.
    async fn send(
        &self,
        request: Request,
        mut sent: watch::Receiver<u64>,
    ) -> Result<Response, HttpError> {
        let mut response = pin!(self.client.execute(request));
        let Some(idle) = self.idle else {
            return response.await.map_err(failure);
        };
        loop {
            let buffered = (*sent.borrow_and_update()).min(BUFFERED_BYTES);
            let wait = idle.saturating_mul(1 + (buffered / BYTES_PER_PERIOD) as u32);
            tokio::select! {
                biased;
                response = &mut response => return response.map_err(failure),
                Ok(()) = sent.changed() => {}
                () = sleep(wait) => return Err(stalled(wait)),
            }
        }
    }
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (progress, sent) = watch::channel(0);
        let request = request.map(|body| match body.content_length() as u64 {
            0 => Bytes::new().into(),
            left => reqwest::Body::wrap(Upload {
                body,
                chunk: Bytes::new(),
                left,
                progress,
            }),
        });
        let request = Request::try_from(request).map_err(failure)?;
        let response = http::Response::from(self.send(request, sent).await?);
        Ok(response.map(|body| {
            HttpResponseBody::new(Download {
                body,
                idle: self.idle,
                waiting: None,
            })
        }))
    }
}

/// A request's body, which counts the bytes that the connection has taken.
struct Upload {
    body: HttpRequestBody,
    chunk: Bytes,
    left: u64,
    progress: watch::Sender<u64>,
}

impl Body for Upload {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        while self.chunk.is_empty() {
            match ready!(Pin::new(&mut self.body).poll_frame(context)) {
                Some(Ok(frame)) => self.chunk = frame.into_data().unwrap_or_default(),
                other => return Poll::Ready(other),
            }
        }
        let length = self.chunk.len().min(PIECE_BYTES);
        self.left -= length as u64;
        self.progress.send_modify(|sent| *sent += length as u64);
        Poll::Ready(Some(Ok(Frame::data(self.chunk.split_to(length)))))
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.left)
    }
}

/// A response's body. Only time spent waiting for the server counts, so its reader may be slow.
struct Download {
    body: reqwest::Body,
    idle: Option<Duration>,
    waiting: Option<Pin<Box<Sleep>>>,
}

impl Body for Download {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        if let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(context) {
            self.waiting = None;
            return Poll::Ready(frame.map(|frame| frame.map_err(failure)));
        }
        let Some(idle) = self.idle else {
            return Poll::Pending;
        };
        let waiting = self.waiting.get_or_insert_with(|| Box::pin(sleep(idle)));
        ready!(waiting.as_mut().poll(context));
        Poll::Ready(Some(Err(stalled(idle))))
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

fn stalled(wait: Duration) -> HttpError {
    let message = format!(
        "the connection made no progress for {}; if the server is only slow, raise {IDLE_VARIABLE}",
        humantime::format_duration(wait)
    );
    HttpError::new(HttpErrorKind::Timeout, io::Error::other(message))
}

/// Spells out the causes, and gives the kind by which `object_store` decides whether to try again.
fn failure(error: reqwest::Error) -> HttpError {
    let error = error.without_url();
    let causes = || successors(Some(&error as &(dyn Error + 'static)), |&at| at.source());
    let kind = if error.is_timeout() {
        HttpErrorKind::Timeout
    } else if error.is_connect() {
        HttpErrorKind::Connect
    } else {
        causes().find_map(kind_of).unwrap_or(HttpErrorKind::Unknown)
    };
    let message = Vec::from_iter(causes().map(ToString::to_string)).join(": ");
    HttpError::new(kind, io::Error::other(message))
}

fn kind_of(cause: &(dyn Error + 'static)) -> Option<HttpErrorKind> {
    if let Some(error) = cause.downcast_ref::<hyper::Error>() {
        // As when the server has closed a connection that was kept for reuse.
        let is_closed =
            error.is_closed() || error.is_incomplete_message() || error.is_body_write_aborted();
        return is_closed.then_some(HttpErrorKind::Request);
    }
    match cause.downcast_ref::<io::Error>()?.kind() {
        ErrorKind::BrokenPipe
        | ErrorKind::ConnectionAborted
        | ErrorKind::ConnectionReset
        | ErrorKind::UnexpectedEof => Some(HttpErrorKind::Interrupted),
        _ => None,
    }
}
