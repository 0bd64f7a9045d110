//! An HTTP client with the settings that `object_store` reads from the environment.
//!
//! `object_store`'s own client cannot report how far an upload has got, and follows a redirect to
//! another region without signing for it.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use object_store::{ClientConfigKey as Setting, ClientOptions, Result};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::redirect::Policy;
use reqwest::{Certificate, ClientBuilder, NoProxy, Proxy};

const USER_AGENT: &str = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));
const MAX_REDIRECTS: usize = 10;

/// Applies every setting but the limit on a whole request.
pub fn builder(options: &ClientOptions) -> Result<ClientBuilder> {
    let text = |setting| options.get_config_value(&setting);
    let is_on = |setting| parsed(options, setting, flag).map(|flag| flag == Some(true));
    let time = |setting| parsed(options, setting, duration);
    let number = |setting| parsed(options, setting, |text| text.parse::<u32>().ok());

    // Decompression would hide the size of an object.
    let mut builder = ClientBuilder::new()
        .no_gzip()
        .no_brotli()
        .no_zstd()
        .no_deflate()
        .redirect(redirects())
        .user_agent(text(Setting::UserAgent).unwrap_or_else(|| USER_AGENT.into()))
        .https_only(!is_on(Setting::AllowHttp)?)
        .danger_accept_invalid_certs(is_on(Setting::AllowInvalidCertificates)?)
        .http2_keep_alive_interval(time(Setting::Http2KeepAliveInterval)?)
        .http2_keep_alive_while_idle(is_on(Setting::Http2KeepAliveWhileIdle)?)
        .http2_max_frame_size(number(Setting::Http2MaxFrameSize)?);
    if let Some(time) = time(Setting::ConnectTimeout)? {
        builder = builder.connect_timeout(time);
    }
    if let Some(time) = time(Setting::PoolIdleTimeout)? {
        builder = builder.pool_idle_timeout(time);
    }
    if let Some(time) = time(Setting::Http2KeepAliveTimeout)? {
        builder = builder.http2_keep_alive_timeout(time);
    }
    if let Some(count) = number(Setting::PoolMaxIdlePerHost)? {
        builder = builder.pool_max_idle_per_host(count as usize);
    }
    if is_on(Setting::Http1Only)? {
        builder = builder.http1_only();
    }
    if is_on(Setting::Http2Only)? {
        builder = builder.http2_prior_knowledge();
    }
    if is_on(Setting::RandomizeAddresses)? {
        builder = builder.dns_resolver(Arc::new(InTurn::default()));
    }
    if let Some(url) = text(Setting::ProxyUrl) {
        let excluded = text(Setting::ProxyExcludes).and_then(|hosts| NoProxy::from_string(&hosts));
        builder = builder.proxy(Proxy::all(url).map_err(invalid)?.no_proxy(excluded));
        if let Some(pem) = text(Setting::ProxyCaCertificate) {
            let certificate = Certificate::from_pem(pem.as_bytes()).map_err(invalid)?;
            builder = builder.add_root_certificate(certificate);
        }
    }
    Ok(builder)
}

/// Follows a gateway that sends a read elsewhere, as to a presigned URL. The 301 or 307 by which S3 names
/// another region's server is left for the router.
fn redirects() -> Policy {
    Policy::custom(|attempt| {
        let (earlier, next) = (attempt.previous(), attempt.url());
        let is_same_server = earlier.iter().all(|url| url.origin() == next.origin());
        let is_presigned = next
            .query_pairs()
            .any(|(name, _)| name.ends_with("Signature"));
        let may_name_region = matches!(attempt.status().as_u16(), 301 | 307) && !is_presigned;
        match earlier.len() <= MAX_REDIRECTS && (is_same_server || !may_name_region) {
            true => attempt.follow(),
            false => attempt.stop(),
        }
    })
}

fn parsed<T>(
    options: &ClientOptions,
    setting: Setting,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>> {
    let value = options.get_config_value(&setting).map(|text| {
        let name = setting.as_ref().to_uppercase();
        parse(&text).ok_or_else(|| invalid(format!("AWS_{name} cannot be {text:?}")))
    });
    value.transpose()
}

/// Yes or no, in the spellings that `object_store` takes.
pub fn flag(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "1" | "true" | "on" | "yes" | "y" => Some(true),
        "0" | "false" | "off" | "no" | "n" => Some(false),
        _ => None,
    }
}

pub fn duration(text: &str) -> Option<Duration> {
    humantime::parse_duration(text).ok()
}

/// An error in the settings.
pub fn invalid(cause: impl Into<Box<dyn Error + Send + Sync>>) -> object_store::Error {
    object_store::Error::Generic {
        store: "S3",
        source: cause.into(),
    }
}

/// Starts each connection at the next address of its host, which spreads the load over S3's servers.
#[derive(Default)]
struct InTurn(AtomicUsize);

impl Resolve for InTurn {
    fn resolve(&self, name: Name) -> Resolving {
        let turn = self.0.fetch_add(1, Ordering::Relaxed);
        Box::pin(async move {
            let mut found = Vec::from_iter(tokio::net::lookup_host((name.as_str(), 0)).await?);
            let first = turn.checked_rem(found.len()).unwrap_or(0);
            found.rotate_left(first);
            Ok(Box::new(found.into_iter()) as Addrs)
        })
    }
}
