//! Checks JSON Web Tokens (JWTs), which an identity provider or a fleet's own server has issued.

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use hivesync::policy::tokens::Grant;
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{DecodingKey, Validation};
use serde::Deserialize;

/// RFC 7518 asks for a secret that is as long as the hash.
const MIN_SECRET_BYTES: usize = 32;
/// How far the issuer's clock may be ahead of ours.
const CLOCK_SKEW: Duration = Duration::from_secs(60);

/// Which JWTs are accepted.
#[derive(Debug, Clone)]
pub struct JwtRules {
    key: DecodingKey,
    validation: Validation,
}

#[derive(Deserialize)]
struct Claims {
    exp: f64,
    #[serde(default)]
    scope: String,
}

fn parse_key(text: &str) -> Result<DecodingKey> {
    let bytes = text.as_bytes();
    if !text.contains("-----BEGIN") {
        // A public key that was taken for a secret would let anyone sign.
        let is_public = text.starts_with(['{', '[']) || text.starts_with("ssh-");
        ensure!(!is_public, "it looks like a public key in another format; give that in PEM");
        ensure!(
            bytes.len() >= MIN_SECRET_BYTES,
            "a secret needs {MIN_SECRET_BYTES} characters at least; `openssl rand -hex 32` makes one"
        );
        return Ok(DecodingKey::from_secret(bytes)?);
    }
    ensure!(!text.contains("PRIVATE KEY"), "it is a private key; give only the public one");
    DecodingKey::from_ec_pem(bytes)
        .or_else(|_| DecodingKey::from_ed_pem(bytes))
        .or_else(|_| DecodingKey::from_rsa_pem(bytes))
        .context("it is no RSA, ECDSA or Ed25519 public key in PEM")
}

impl JwtRules {
    /// `key` is a public key in PEM, or else the secret of an HMAC. A token must name `audience`.
    pub fn new(key: &str, audience: &str) -> Result<Self> {
        let key = parse_key(key.trim())?;
        // Only the key decides the family of algorithms, and never a token's own header.
        let mut validation = Validation::new_for_family(key.family());
        validation.set_audience(&[audience]);
        validation.set_required_spec_claims(&["exp", "aud"]);
        validation.validate_nbf = true;
        validation.leeway = CLOCK_SKEW.as_secs();
        Ok(Self { key, validation })
    }

    /// The grants in a token's `scope`, and when it expires.
    pub(crate) fn check(&self, token: &str) -> Result<(Vec<Grant>, Option<SystemTime>)> {
        let claims = match jsonwebtoken::decode::<Claims>(token, &self.key, &self.validation) {
            Ok(token) => token.claims,
            Err(error) => match error.kind() {
                ErrorKind::ExpiredSignature => bail!("it has expired"),
                ErrorKind::ImmatureSignature => bail!("it is not valid yet"),
                ErrorKind::InvalidAudience => bail!("its `aud` does not name this gateway"),
                ErrorKind::InvalidSignature => bail!("another key has signed it"),
                _ => bail!("{error}"),
            },
        };
        let expires = Duration::try_from_secs_f64(claims.exp).ok();
        let expires = expires.and_then(|since| SystemTime::UNIX_EPOCH.checked_add(since));
        ensure!(expires.is_none_or(|it| it > SystemTime::now()), "it has expired");
        // Other scopes, such as `openid`, are for other services.
        let grants = claims.scope.split(' ').filter_map(|scope| scope.parse().ok());
        Ok((grants.collect(), expires))
    }
}
