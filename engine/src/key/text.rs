//! Keys as text.

use std::str::FromStr;

use bech32::{Bech32, Hrp};

use super::parse::{PUBLIC, SECRET, decode, is_damaged};
use super::{Key, SecretKey};
use crate::{Error, Result};

/// A way to write a key. Their lengths differ, so a reader need not be told which it is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyFormat {
    /// Up to 44 letters and digits.
    #[default]
    Base58,
    /// 64 hexadecimal digits.
    Hex,
    /// 63 characters that start with `npub1`, or for a secret key `nsec1`, and end with a checksum.
    Bech32,
}

fn encode(bytes: &[u8; 32], format: KeyFormat, prefix: Hrp) -> String {
    match format {
        KeyFormat::Base58 => bs58::encode(bytes).into_string(),
        KeyFormat::Hex => hex::encode(bytes),
        KeyFormat::Bech32 => {
            bech32::encode::<Bech32>(prefix, bytes).expect("a key is short enough")
        }
    }
}

fn starts_with(text: &str, prefix: Hrp) -> bool {
    text.trim_start().to_ascii_lowercase().starts_with(&format!("{prefix}1"))
}

impl Key {
    /// The key as text.
    pub fn to_text(&self, format: KeyFormat) -> String {
        encode(&self.0, format, PUBLIC)
    }

    /// Only decodes the text, which is cheap enough to do for each message that is sent.
    #[inline]
    pub(crate) fn from_text(text: &str) -> Option<Self> {
        decode(text, PUBLIC).map(Self)
    }
}

impl FromStr for Key {
    type Err = Error;

    /// Refuses base58 that cannot be anyone's key, which catches most lost or wrong characters.
    fn from_str(text: &str) -> Result<Self> {
        let start = |len| text.chars().take(len).collect::<String>();
        let problem = match Self::from_text(text) {
            // Only its start is repeated, since it could be a secret key.
            Some(_) if is_damaged(text) => format!(
                "\"{}…\" is not a key: a character is missing or wrong; copy the whole public key again",
                start(8)
            ),
            Some(key) => return Ok(key),
            None if starts_with(text, SECRET) => {
                "that is a secret key; give its public half".into()
            }
            None => format!(
                "{:?} is not a key: give the base58 that `hivesync keygen` prints, 64 hex digits, or an npub",
                start(80)
            ),
        };
        Err(Error::BadKey { path: None, problem })
    }
}

impl SecretKey {
    /// The seed as text. Whoever has it can sign as this key.
    pub fn export(&self, format: KeyFormat) -> String {
        encode(self.0.as_bytes(), format, SECRET)
    }
}

impl FromStr for SecretKey {
    type Err = Error;

    /// The error never repeats the text.
    fn from_str(text: &str) -> Result<Self> {
        decode(text, SECRET).map(|seed| Self::from_seed(&seed)).ok_or_else(|| {
            let problem = match starts_with(text, PUBLIC) {
                true => "that is a public key; give the secret one",
                false => "that is no secret key: give its 32-byte seed as hex, base58 or an nsec",
            };
            Error::BadKey { path: None, problem: problem.into() }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_format_reads_back_and_a_typo_in_bech32_is_caught() {
        for seed in [[0; 32], [7; 32], [255; 32]] {
            let secret = SecretKey::from_seed(&seed);
            for format in [KeyFormat::Base58, KeyFormat::Hex, KeyFormat::Bech32] {
                let public = secret.public().to_text(format);
                let exported = secret.export(format);
                assert_eq!(public.parse::<Key>().unwrap(), secret.public());
                assert_eq!(exported.parse::<SecretKey>().unwrap().public(), secret.public());
            }
        }
        // The pair is NIP-19's example.
        let npub = "npub10elfcs4fr0l0r8af98jlmgdh9c8tcxjvz9qkw038js35mp4dma8qzvjptg";
        let key: Key =
            "7e7e9c42a91bfef19fa929e5fda1b72e0ebc1a4c1141673e2794234d86addf4e".parse().unwrap();
        assert_eq!(key.to_text(KeyFormat::Bech32), npub);
        assert_eq!(npub.to_uppercase().parse::<Key>().unwrap(), key);
        assert!(npub.replace("0elf", "0elg").parse::<Key>().is_err());
    }

    #[test]
    fn a_key_that_has_lost_a_character_is_mostly_refused_and_a_whole_one_never() {
        let mut damaged = 0;
        let mut accepted = 0;
        let mut short_keys = 0;
        for seed in 0..100 {
            let key = SecretKey::from_seed(&[seed; 32]).public();
            let text = key.to_string();
            assert_eq!(text.parse::<Key>().unwrap(), key);
            short_keys += usize::from(text.len() < 44);
            for format in [KeyFormat::Base58, KeyFormat::Hex, KeyFormat::Bech32] {
                let whole = key.to_text(format);
                for place in 0..whole.len() {
                    let cut = format!("{}{}", &whole[..place], &whole[place + 1..]);
                    let is_accepted = cut.parse::<Key>().is_ok();
                    assert!(!is_accepted || format == KeyFormat::Base58, "{cut}");
                    damaged += usize::from(Key::from_text(&cut).is_some());
                    accepted += usize::from(is_accepted);
                }
            }
        }
        println!("{accepted} of {damaged} that still give 32 bytes are accepted");
        assert!(short_keys > 0 && damaged > 1000 && accepted < damaged / 12);
    }

    #[test]
    fn the_halves_are_not_mixed_up_and_no_error_shows_a_secret() {
        let secret = SecretKey::from_seed(&[7; 32]);
        let nsec = secret.export(KeyFormat::Bech32);
        let npub = secret.public().to_text(KeyFormat::Bech32);
        assert!(npub.parse::<SecretKey>().unwrap_err().to_string().contains("a public key"));
        for error in
            [nsec.parse::<Key>().unwrap_err(), nsec[..62].parse::<SecretKey>().unwrap_err()]
        {
            assert!(!error.to_string().contains(&nsec[5..20]), "{error}");
        }
    }
}
