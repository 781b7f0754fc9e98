//! Capability tokens: what a trusted root has allowed a key to do. A holder can pass on part of what
//! it has, without asking anyone. A token is no secret, since it serves only its holder's key.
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
mod terms;
mod token;
mod trust;

pub use grant::Grant;
pub use hivesync_codec::token::{MAX_LINKS, MAX_TOKEN_BYTES};
pub use terms::Terms;
pub use token::Token;
pub use trust::{Attempt, Trust};

/// The most links with a use count that one [`Trust`] keeps count of, until they expire.
pub const MAX_COUNTED_LINKS: usize = 65_536;
