//! Capability tokens, which say what a trusted root key has allowed another key to do. A holder can
//! delegate part of what it has without asking anyone. A token is not secret, since only its
//! holder's key can use it.
//!
//! ```
//! # use std::time::{Duration, SystemTime};
//! # use hivesync::SecretKey;
//! use hivesync::policy::tokens::{Attempt, Terms, Token, Trust};
//! # let [root, operator, robot] = [1, 2, 3].map(|seed| SecretKey::from_seed(&[seed; 32]));
//! let all = Token::issue(&root, &Terms::new(operator.public(), ["events:*:*".parse()?]))?;
//! let terms = Terms::new(robot.public(), ["events:1:publish".parse()?]);
//! let part = all.delegate(&operator, &terms.lasting(Duration::from_secs(3600)))?;
//!
//! let mut trust = Trust::new([root.public()]);
//! let attempt = |need: &str| need.parse().map(|need| Attempt::new(robot.public(), need));
//! assert!(trust.spend(&part, &attempt("events:1:publish")?).is_ok());
//! assert!(trust.spend(&part, &attempt("events:1:read")?).is_err());
//! # Ok::<(), hivesync::Error>(())
//! ```

mod grant;
pub(crate) mod ledger;
mod terms;
mod token;
mod trust;

pub use grant::Grant;
pub use hivesync_codec::token::{MAX_DELEGATIONS, MAX_TOKEN_BYTES};
pub use ledger::Ledger;
pub use terms::Terms;
pub use token::Token;
pub use trust::{Attempt, Trust};

/// The most delegations with a use limit that one [`Trust`] counts at once. Each is counted until
/// it expires.
pub const MAX_COUNTED_DELEGATIONS: usize = 65_536;

/// The earlier name of [`MAX_DELEGATIONS`].
#[deprecated(note = "renamed to `MAX_DELEGATIONS`")]
pub const MAX_LINKS: usize = MAX_DELEGATIONS;
/// The earlier name of [`MAX_COUNTED_DELEGATIONS`].
#[deprecated(note = "renamed to `MAX_COUNTED_DELEGATIONS`")]
pub const MAX_COUNTED_LINKS: usize = MAX_COUNTED_DELEGATIONS;
