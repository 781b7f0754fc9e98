//! POSTs each message to a URL, without waiting and without trying again.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Result, ensure};
use ureq::http::Uri;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

const MAX_IN_FLIGHT: usize = 100;
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(crate) struct Webhook {
    url: String,
    token: Option<String>,
    client: ureq::Agent,
    in_flight: AtomicUsize,
    /// How many messages it has not taken.
    pub missed: AtomicU64,
    notice: fn(String),
}

impl Webhook {
    pub fn new(url: String, token: Option<String>, notice: fn(String)) -> Result<Self> {
        let is_http =
            url.parse::<Uri>().is_ok_and(|it| matches!(it.scheme_str(), Some("http" | "https")));
        ensure!(is_http, "bad webhook {url:?}: give an http:// or https:// URL");
        ensure!(
            token.iter().all(|it| it.bytes().all(|byte| byte.is_ascii_graphic())),
            "the webhook's token may hold only visible ASCII"
        );
        let roots = rustls_native_certs::load_native_certs().certs;
        let roots = RootCerts::from(roots.iter().map(|it| Certificate::from_der(it).to_owned()));
        let tls = TlsConfig::builder()
            .root_certs(roots)
            .unversioned_rustls_crypto_provider(crate::dial::provider());
        // Messages go where the operator has said, and nowhere else.
        let config = ureq::Agent::config_builder()
            .max_redirects(0)
            .proxy(None)
            .timeout_global(Some(TIMEOUT));
        let client = config.tls_config(tls.build()).build().into();
        Ok(Self { url, token, client, in_flight: 0.into(), missed: 0.into(), notice })
    }

    fn miss(&self, why: impl std::fmt::Display) {
        let missed = self.missed.fetch_add(1, Relaxed) + 1;
        if missed.is_power_of_two() {
            (self.notice)(format!("the webhook has missed a message ({missed} so far): {why}"));
        }
    }

    fn send(&self, body: &str) {
        let request = self.client.post(&self.url).content_type("application/json");
        let request = self
            .token
            .iter()
            .fold(request, |it, token| it.header("Authorization", format!("Bearer {token}")));
        match request.send(body) {
            Ok(answer) if answer.status().is_success() => {}
            Ok(answer) => self.miss(answer.status()),
            Err(error) => self.miss(error),
        }
    }

    pub fn post(self: &Arc<Self>, body: Arc<str>) {
        let hook = self.clone();
        let work = move || {
            hook.send(&body);
            hook.in_flight.fetch_sub(1, Relaxed);
        };
        let has_room = self.in_flight.fetch_add(1, Relaxed) < MAX_IN_FLIGHT;
        if !(has_room && std::thread::Builder::new().name("webhook".into()).spawn(work).is_ok()) {
            self.in_flight.fetch_sub(1, Relaxed);
            self.miss(format_args!("{MAX_IN_FLIGHT} requests are unanswered"));
        }
    }
}
