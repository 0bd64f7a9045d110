//! An S3 bucket, set up from the environment.
//!
//! `object_store` speaks the protocol. Around it, a request passes through these, outermost first:
//!
//! - [`resume`] continues a download that breaks off;
//! - [`routing`] finds the bucket's region, and carries the keys that [`keys`] respells;
//! - [`transport`] ends a request that makes no progress, over the connections of [`client`].

mod client;
pub(super) mod keys;
mod resume;
mod routing;
mod transport;

use std::env;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::client::{HttpClient, HttpConnector};
use object_store::{ClientConfigKey, ClientOptions, ObjectStore, Result, RetryConfig};
use url::Url;

use resume::Resuming;
use routing::{Route, Router};
use transport::{IDLE_VARIABLE, Limit, Transport};

const DEFAULT_IDLE: Duration = Duration::from_secs(30);
/// A failing request is tried again for this many times the idle limit.
const RETRY_PERIODS: u32 = 6;

/// The bucket, as the `AWS_*` environment variables say to reach it.
pub fn s3(bucket: &str) -> Result<Arc<dyn ObjectStore>> {
    let mut builder = AmazonS3Builder::from_env().with_bucket_name(bucket);
    let named = [AmazonS3ConfigKey::S3Endpoint, AmazonS3ConfigKey::Endpoint]
        .map(|key| builder.get_config_value(&key));
    let endpoint = named
        .into_iter()
        .flatten()
        .reduce(|first, second| if first.is_empty() { second } else { first });
    if let Some(endpoint) = &endpoint {
        // `object_store` panics on any other.
        if !Url::parse(endpoint).is_ok_and(|url| matches!(url.scheme(), "http" | "https"))
            || endpoint.parse::<http::Uri>().is_err()
        {
            return Err(client::invalid(format!(
                "AWS_ENDPOINT_URL and AWS_ENDPOINT_URL_S3 must be unset, or URLs such as https://s3.example.org, not {endpoint:?}"
            )));
        }
        builder = builder.with_config(AmazonS3ConfigKey::S3Endpoint, endpoint);
    }
    // Whoever names an http:// endpoint means it.
    if (endpoint.as_ref()).is_some_and(|endpoint| endpoint.starts_with("http://")) {
        builder = builder.with_allow_http(true);
    }

    let limit = limit(&builder)?;
    if let Limit::Idle(idle) = limit {
        builder = builder.with_retry(RetryConfig {
            retry_timeout: idle.saturating_mul(RETRY_PERIODS),
            ..RetryConfig::default()
        });
    }

    // A directory bucket is tied to its zone, and is signed for with keys that are out of reach here.
    let is_express = builder.get_config_value(&AmazonS3ConfigKey::S3Express);
    let is_express = is_express.and_then(|text| client::flag(&text)) == Some(true);
    let region = builder.get_config_value(&AmazonS3ConfigKey::Region);
    let route = (!is_express).then(|| Arc::new(Route::new(region, endpoint.is_some())));

    let connector = Connector {
        limit,
        route: route.clone(),
    };
    let store = builder.with_http_connector(connector).build()?;
    if let Some(route) = route {
        route.sign_with(store.credentials());
    }
    Ok(Arc::new(Resuming(store)))
}

/// The limit on whole requests if the user has set one, and otherwise a limit on silence.
fn limit(builder: &AmazonS3Builder) -> Result<Limit> {
    let timeout = AmazonS3ConfigKey::Client(ClientConfigKey::Timeout);
    // The builder cannot tell its default from a setting.
    let is_set = env::vars_os().any(|(name, _)| {
        let name = name.to_string_lossy();
        name.starts_with("AWS_") && name.to_ascii_lowercase().parse().ok() == Some(timeout)
    });
    let duration = |name: &str, text: &str| {
        client::duration(text).ok_or_else(|| {
            client::invalid(format!("{name} must be a time such as 90s, not {text:?}"))
        })
    };
    if let Some(text) = builder.get_config_value(&timeout).filter(|_| is_set) {
        return duration("AWS_TIMEOUT", &text).map(Limit::Whole);
    }
    let Some(text) = env::var_os(IDLE_VARIABLE) else {
        return Ok(Limit::Idle(DEFAULT_IDLE));
    };
    match duration(IDLE_VARIABLE, &text.to_string_lossy())? {
        Duration::ZERO => Err(client::invalid(format!("{IDLE_VARIABLE} cannot be zero"))),
        idle => Ok(Limit::Idle(idle)),
    }
}

#[derive(Debug)]
struct Connector {
    limit: Limit,
    route: Option<Arc<Route>>,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> Result<HttpClient> {
        let transport = HttpClient::new(Transport::new(client::builder(options)?, self.limit)?);
        Ok(match &self.route {
            Some(route) => HttpClient::new(Router::new(Arc::clone(route), transport)),
            None => transport,
        })
    }
}
