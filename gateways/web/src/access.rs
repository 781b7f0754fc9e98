//! Decides who a client is, and so which rights it has.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use hivesync::policy::tokens::{Attempt, Grant, Ledger, Token, Trust};
use parking_lot::Mutex;
use subtle::ConstantTimeEq;

use crate::config::Config;
use crate::failure::{Code, Failure, Result};
use crate::jwt::JwtRules;
use crate::rights::Rights;

const READ_EVERYTHING: &str = "*:*:read";
const CONNECT: &str = "web:gateway:connect";
/// How long a browser may take to start.
const TICKET_LIFETIME: Duration = Duration::from_secs(120);

/// 32 hex digits that nobody can guess.
pub fn random_text() -> String {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).expect("the kernel gives random numbers");
    hex::encode(bytes)
}

fn grant(text: &str) -> Grant {
    text.parse().expect("it is a constant")
}

fn is_same(shown: &str, secret: &str) -> bool {
    shown.as_bytes().ct_eq(secret.as_bytes()).into()
}

fn unauthorized(message: impl std::fmt::Display) -> Failure {
    Code::Unauthorized.because(message)
}

/// What the holder of a hivesync token must have signed.
#[derive(Debug)]
pub struct Challenge {
    pub nonce: String,
    /// The `Host` that the client has asked for, so that no other gateway can pass its proof on.
    pub host: String,
    pub address: IpAddr,
}

#[derive(Debug)]
pub struct Access {
    /// The pre-shared key, or the random token.
    secret: Option<String>,
    is_random: bool,
    secret_rights: Rights,
    ticket: Mutex<Option<(String, Instant)>>,
    jwt: Option<JwtRules>,
    trust: Option<Mutex<Trust>>,
    ledger: Ledger,
}

impl Access {
    pub fn new(config: &Config) -> Self {
        let is_random = !config.has_authentication();
        let mut grants = vec![grant(READ_EVERYTHING)];
        grants.extend_from_slice(&config.grants);
        Self {
            secret: config.key.clone().or_else(|| is_random.then(random_text)),
            is_random,
            secret_rights: Rights { grants, ..Rights::default() },
            ticket: Mutex::new(None),
            jwt: config.jwt.clone(),
            trust: (!config.trust.is_empty())
                .then(|| Trust::new(config.trust.clone()).ledger(config.ledger.clone()).into()),
            ledger: config.ledger.clone(),
        }
    }

    pub fn random_token(&self) -> Option<&str> {
        self.secret.as_deref().filter(|_| self.is_random)
    }

    /// A stand-in for the random token that works once, so that it may appear on a command line.
    pub fn issue_ticket(&self) -> Option<String> {
        let ticket = self.random_token().map(|_| random_text())?;
        *self.ticket.lock() = Some((ticket.clone(), Instant::now()));
        Some(ticket)
    }

    /// The random token, if `shown` is the ticket for it.
    pub fn redeem(&self, shown: &str) -> Option<&str> {
        let (_, issued) = self.ticket.lock().take_if(|(ticket, _)| is_same(shown, ticket))?;
        self.random_token().filter(|_| issued.elapsed() < TICKET_LIFETIME)
    }

    /// For the random token, the pre-shared key or a JWT.
    pub fn check_secret(&self, shown: &str) -> Result<Rights> {
        if self.secret.as_deref().is_some_and(|secret| is_same(shown, secret)) {
            return Ok(self.secret_rights.clone());
        }
        let Some(jwt) = self.jwt.as_ref().filter(|_| shown.split('.').count() == 3) else {
            return Err(self.wrong_credentials());
        };
        let (grants, expires) =
            jwt.check(shown).map_err(|why| unauthorized(format!("the JWT is refused: {why}")))?;
        if grants.is_empty() {
            let problem = format!("the JWT's `scope` has no grant, such as {READ_EVERYTHING}");
            return Err(unauthorized(problem));
        }
        Ok(Rights { grants, expires, token: None })
    }

    pub fn check_token(&self, text: &str, proof: &[u8], challenge: &Challenge) -> Result<Rights> {
        let trust = self.trust.as_ref().ok_or_else(|| self.wrong_credentials())?;
        let token: Token = text.trim().parse().map_err(unauthorized)?;
        let signed = format!("hivesync: web login {} {}", challenge.nonce, challenge.host);
        let is_proved = |signature| token.holder().verifies(signed.as_bytes(), signature);
        if !proof.try_into().is_ok_and(is_proved) {
            return Err(unauthorized(
                "the client has not proved the token's key; give it the key that the token is for, \
                 and have any proxy pass the Host header on",
            ));
        }
        let mut attempt = Attempt::new(token.holder(), grant(CONNECT));
        attempt.address = Some(challenge.address);
        trust.lock().spend(&token, &attempt).map_err(unauthorized)?;
        // Each delegation grants no more than the one before.
        let grants = token.delegations().last().map(|terms| terms.grants.clone());
        let expires = token.delegations().filter_map(|terms| terms.expires).min();
        Ok(Rights {
            grants: grants.unwrap_or_default(),
            expires,
            token: Some((token, self.ledger.clone())),
        })
    }

    pub fn wrong_credentials(&self) -> Failure {
        if self.is_random {
            return unauthorized(
                "the token is missing or wrong; each start of the gateway makes a new one, so open \
                 the URL that it has printed",
            );
        }
        let ways = [
            self.secret.as_ref().map(|_| "its pre-shared key"),
            self.jwt.as_ref().map(|_| "a JWT"),
            self.trust.as_ref().map(|_| "a hivesync token with its key"),
        ];
        let ways = ways.into_iter().flatten().collect::<Vec<_>>().join(", or ");
        unauthorized(format!("the credentials are missing or wrong; this gateway takes {ways}"))
    }
}
