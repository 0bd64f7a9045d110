//! Addresses each request to the bucket's real region and to the real key, and signs it again if
//! that changes it.
//!
//! The region is learnt from the first refusal, so a bucket that is where it was expected costs no
//! extra request.

use std::error::Error;
use std::io;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

use async_trait::async_trait;
use http::header::{AUTHORIZATION, LOCATION, RANGE};
use http::{HeaderValue, Method, StatusCode};
use object_store::CredentialProvider;
use object_store::aws::{AwsAuthorizer, AwsCredential, AwsCredentialProvider};
use object_store::client::{
    HttpClient, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};

use super::keys::{respell_listing, restore_url};

/// What `object_store` assumes if no region is set.
const DEFAULT_REGION: &str = "us-east-1";

/// Where a bucket is.
#[derive(Debug)]
pub struct Route {
    /// The region that `object_store` addresses and signs for.
    configured: String,
    /// Whether the user named the server, which is then the only one to be asked.
    has_endpoint: bool,
    region: Mutex<String>,
    /// Weak, because a provider that fetches credentials holds this route through its client.
    credentials: OnceLock<Weak<dyn CredentialProvider<Credential = AwsCredential>>>,
}

impl Route {
    pub fn new(region: Option<String>, has_endpoint: bool) -> Self {
        let configured = region.unwrap_or_else(|| DEFAULT_REGION.into());
        Self {
            region: Mutex::new(configured.clone()),
            configured,
            has_endpoint,
            credentials: OnceLock::new(),
        }
    }

    pub fn sign_with(&self, credentials: &AwsCredentialProvider) {
        self.credentials.get_or_init(|| Arc::downgrade(credentials));
    }

    fn region(&self) -> String {
        let region = self.region.lock();
        region.unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn move_to(&self, region: &str) {
        *self.region.lock().unwrap_or_else(PoisonError::into_inner) = region.to_owned();
    }

    /// The same URL at Amazon's server for `region`, unless the user named a server.
    fn url_in(&self, region: &str, url: &str) -> String {
        if self.has_endpoint {
            return url.to_owned();
        }
        let host = |region| format!("s3.{region}.amazonaws.com/");
        url.replacen(&host(self.configured.as_str()), &host(region), 1)
    }

    async fn sign(&self, request: &mut HttpRequest, region: &str) -> Result<(), HttpError> {
        let provider = self.credentials.get().and_then(Weak::upgrade);
        let provider = provider.ok_or_else(|| failure("the store has been closed"))?;
        let credential = provider.get_credential().await.map_err(failure)?;
        // The header holds the body's digest, or else says that the body is not signed.
        let digest = request.headers().get("x-amz-content-sha256");
        let digest = digest.and_then(|digest| hex::decode(digest).ok());
        AwsAuthorizer::new(&credential, "s3", region)
            .with_sign_payload(digest.is_some())
            .authorize(request, digest.as_deref());
        Ok(())
    }
}

/// Requests for credentials also come this way, and pass unchanged: they are not signed, and are not
/// for a server of S3.
#[derive(Debug)]
pub struct Router {
    route: Arc<Route>,
    transport: HttpClient,
}

impl Router {
    pub fn new(route: Arc<Route>, transport: HttpClient) -> Self {
        Self { route, transport }
    }

    async fn send(&self, request: &HttpRequest, region: &str) -> Result<HttpResponse, HttpError> {
        let mut request = request.clone();
        let written = request.uri().to_string();
        let url = self.route.url_in(region, &restore_url(&written));
        if url != written || region != self.route.configured {
            *request.uri_mut() = url.parse().map_err(failure)?;
            if request.headers().contains_key(AUTHORIZATION) {
                self.route.sign(&mut request, region).await?;
            }
        }
        self.transport.execute(request).await
    }

    /// Sends a request to the region last known, and once more if the answer names another.
    async fn send_following(&self, request: &HttpRequest) -> Result<HttpResponse, HttpError> {
        let tried = self.route.region();
        let (response, mut named) = region_named(self.send(request, &tried).await?).await?;
        if named.is_none() && is_refusal(&response) && request.method() == Method::HEAD {
            // The region may be only in the body, which the answer to a HEAD lacks.
            let mut get = request.clone();
            *get.method_mut() = Method::GET;
            (get.headers_mut()).insert(RANGE, HeaderValue::from_static("bytes=0-0"));
            if get.headers().contains_key(AUTHORIZATION) {
                self.route.sign(&mut get, &tried).await?;
            }
            (_, named) = region_named(self.send(&get, &tried).await?).await?;
        }
        let Some(region) = named.filter(|region| *region != tried) else {
            return Ok(response);
        };
        self.route.move_to(&region);
        self.send(request, &region).await
    }
}

#[async_trait]
impl HttpService for Router {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let response = self.send_following(&request).await?;
        if self.route.has_endpoint
            && response.status().is_redirection()
            && let Some(place) = redirected_to(&response)
        {
            return Err(failure(format!(
                "the endpoint does not serve this bucket, and points to {place}; set AWS_ENDPOINT_URL to a server that does, or unset it for Amazon S3"
            )));
        }
        let mut parameters = request.uri().query().unwrap_or_default().split('&');
        if !response.status().is_success() || !parameters.any(|pair| pair == "list-type=2") {
            return Ok(response);
        }
        let (head, body) = response.into_parts();
        let page = body.bytes().await?;
        let page = respell_listing(str::from_utf8(&page).map_err(failure)?);
        Ok(HttpResponse::from_parts(head, page.into()))
    }
}

/// Whether this is how S3 answers a request for the wrong region.
fn is_refusal(response: &HttpResponse) -> bool {
    matches!(
        response.status(),
        StatusCode::MOVED_PERMANENTLY | StatusCode::TEMPORARY_REDIRECT | StatusCode::BAD_REQUEST
    )
}

fn region_header(response: &HttpResponse) -> Option<&str> {
    response.headers().get("x-amz-bucket-region")?.to_str().ok()
}

/// The response again, and if it is a refusal, the region in its header or its body.
async fn region_named(response: HttpResponse) -> Result<(HttpResponse, Option<String>), HttpError> {
    if !is_refusal(&response) {
        return Ok((response, None));
    }
    let in_header = region_header(&response).map(str::to_owned);
    let (head, body) = response.into_parts();
    let body = body.bytes().await?;
    let region = in_header.or_else(|| {
        let (_, rest) = str::from_utf8(&body).ok()?.split_once("<Region>")?;
        Some(rest.split_once("</Region>")?.0.to_owned())
    });
    // It becomes part of a host name.
    let is_name = |region: &String| {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
        !region.is_empty() && region.chars().all(is_allowed)
    };
    let response = HttpResponse::from_parts(head, body.into());
    Ok((response, region.filter(is_name)))
}

fn redirected_to(response: &HttpResponse) -> Option<String> {
    // A 304 only says that the object is as it was.
    if response.status() == StatusCode::NOT_MODIFIED {
        return None;
    }
    if let Some(region) = region_header(response) {
        return Some(format!("the region {region}"));
    }
    let url = response.headers().get(LOCATION)?.to_str().ok()?;
    // The query of a signed URL is a secret.
    url.split('?').next().map(str::to_owned)
}

/// An error that another try would not cure.
fn failure(cause: impl Into<Box<dyn Error + Send + Sync>>) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, io::Error::other(cause))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_amazons_own_host_moves_with_the_region() {
        let key = "s3.us-east-1.amazonaws.com/a.csv";
        for (from, to) in [
            (
                "s3.us-east-1.amazonaws.com/b",
                "s3.eu-west-1.amazonaws.com/b",
            ),
            (
                "b.s3.us-east-1.amazonaws.com",
                "b.s3.eu-west-1.amazonaws.com",
            ),
        ] {
            let [from, to] = [from, to].map(|bucket| format!("https://{bucket}/{key}"));
            assert_eq!(Route::new(None, false).url_in("eu-west-1", &from), to);
            assert_eq!(Route::new(None, true).url_in("eu-west-1", &from), from);
        }
    }
}
