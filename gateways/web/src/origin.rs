//! Keeps other sites' pages out. A browser lets any page open a WebSocket to any address, and a
//! hostile site can even make its own name point at this host.

use std::net::IpAddr;

use hyper::http::uri::Authority;

/// Whether the `Host` header names this gateway. A site can point a name at it, but not an address.
pub fn is_our_host(host: &str, allowed: &[String]) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host();
    let is_address = name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    let mut names = allowed.iter().map(String::as_str).chain(["localhost"]);
    !host.contains('@') && (is_address || names.any(|it| it.eq_ignore_ascii_case(name)))
}

/// Whether a page of this origin is the gateway's own, or has been allowed.
pub fn is_allowed_origin(origin: &str, host: &str, allowed: &[String]) -> bool {
    // A proxy in front may have taken TLS off, so both schemes count.
    let authority = origin.strip_prefix("http://").or_else(|| origin.strip_prefix("https://"));
    authority.is_some_and(|authority| authority.eq_ignore_ascii_case(host))
        || allowed.iter().any(|it| it.trim_end_matches('/').eq_ignore_ascii_case(origin))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_and_known_names_are_our_host() {
        let allowed = ["Robot.example".to_owned()];
        for host in ["localhost:1", "127.0.0.1:80", "[::1]:8686", "10.0.0.7", "robot.example:443"] {
            assert!(is_our_host(host, &allowed), "{host}");
        }
        for host in ["", "other.example", "localhost.other.example", "other.example@localhost"] {
            assert!(!is_our_host(host, &allowed), "{host}");
        }
    }

    #[test]
    fn another_port_of_this_host_is_another_origin() {
        let allowed = ["https://console.example/".to_owned()];
        let is_allowed = |origin| is_allowed_origin(origin, "localhost:8686", &allowed);
        assert!(is_allowed("http://localhost:8686") && is_allowed("https://console.example"));
        for origin in ["http://localhost:3000", "null", "http://console.example"] {
            assert!(!is_allowed(origin), "{origin}");
        }
    }
}
