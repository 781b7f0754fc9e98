//! Decides from a viewer's HTTP request whether it may connect.

use subtle::ConstantTimeEq;

use crate::config::Config;

pub const MAX_HEAD_BYTES: usize = 32 << 10;

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The request's head has not all come.
    Incomplete,
    Admitted,
    /// With the reason, for the viewer and for the log.
    Refused(String),
}

fn has_key(path: &str, key: &str) -> bool {
    let query = path.split_once('?').map_or("", |(_, query)| query);
    let shown = query.split('&').find_map(|pair| pair.strip_prefix("key="));
    shown.is_some_and(|shown| shown.as_bytes().ct_eq(key.as_bytes()).into())
}

pub fn judge(head: &[u8], config: &Config) -> Verdict {
    let mut headers = [httparse::EMPTY_HEADER; 100];
    let mut request = httparse::Request::new(&mut headers);
    match request.parse(head) {
        Ok(status) if status.is_complete() => {}
        Ok(_) if head.len() < MAX_HEAD_BYTES => return Verdict::Incomplete,
        _ => return Verdict::Refused("it is not HTTP; connect to ws://, not wss://".into()),
    }
    for header in request.headers.iter().filter(|it| it.name.eq_ignore_ascii_case("origin")) {
        let origin = String::from_utf8_lossy(header.value);
        let is_it = |allowed: &String| {
            allowed.trim_end_matches('/').eq_ignore_ascii_case(origin.trim_end_matches('/'))
        };
        if !config.origins.iter().any(is_it) {
            return Verdict::Refused(format!(
                "pages of {origin:.100} may not connect; `--foxglove-origin` allows an origin"
            ));
        }
    }
    match &config.key {
        Some(key) if !has_key(request.path.unwrap_or_default(), key) => {
            Verdict::Refused("its key is missing or wrong; end the URL with ?key=KEY".into())
        }
        _ => Verdict::Admitted,
    }
}
