//! The Lightning invoice of a capability offer. It is checked and shown, and never paid.

use std::time::{Duration, SystemTime};

use hivesync::policy::events::{Draft, Event};
use lightning_invoice::{Bolt11Invoice, Bolt11InvoiceDescriptionRef, Currency};
use serde_json::{Value as Json, json};

/// The kind of a capability offer.
pub const OFFER_KIND: u16 = 10_002;
pub const TAG: &str = "invoice";
/// An invoice may be longer than a tag, and then takes several.
const PART_BYTES: usize = 1000;
/// The first second that RFC 3339 cannot write.
const YEAR_10000: Duration = Duration::from_secs(253_402_300_800);

#[derive(Debug, Clone)]
pub struct Invoice(Bolt11Invoice);

impl Invoice {
    /// Checks its checksum, its signature and its fields. Wallets may put `lightning:` before it.
    fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim().to_ascii_lowercase();
        let parsed = text.strip_prefix("lightning:").unwrap_or(&text).parse();
        parsed.map(Self).map_err(|cause| format!("it is no valid BOLT 11 invoice ({cause})"))
    }

    /// Also refuses one that has expired.
    pub fn parse_payable(text: &str) -> Result<Self, String> {
        let invoice =
            Self::parse(text).map_err(|problem| format!("{problem}; copy all of it again"))?;
        match invoice.expires_at().filter(|_| invoice.0.is_expired()) {
            Some(time) => Err(format!("the invoice expired at {time}; make a new one")),
            None => Ok(invoice),
        }
    }

    /// None unless the event is an offer that has one.
    pub fn of(event: &Event) -> Option<Result<Self, String>> {
        event.tag(TAG).filter(|_| event.kind() == OFFER_KIND)?;
        let parts = event.tags().filter(|tag| tag.key() == TAG).flat_map(|tag| tag.values());
        Some(Self::parse(&parts.collect::<String>()))
    }

    pub fn attach(&self, draft: Draft) -> Draft {
        let text = self.0.to_string();
        let parts = text.as_bytes().chunks(PART_BYTES).map(String::from_utf8_lossy);
        parts.fold(draft, |draft, part| draft.tag(TAG, [part]))
    }

    /// None if it practically never expires.
    fn expires_at(&self) -> Option<String> {
        let since_1970 = self.0.expires_at().filter(|time| *time < YEAR_10000)?;
        Some(humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + since_1970).to_string())
    }

    fn network(&self) -> &'static str {
        match self.0.currency() {
            Currency::Bitcoin => "bitcoin",
            Currency::BitcoinTestnet => "testnet",
            Currency::Regtest => "regtest",
            Currency::Simnet => "simnet",
            Currency::Signet => "signet",
        }
    }

    /// None if it has only the hash of one.
    fn description(&self) -> Option<String> {
        match self.0.description() {
            Bolt11InvoiceDescriptionRef::Direct(text) => Some(text.as_inner().0.clone()),
            Bolt11InvoiceDescriptionRef::Hash(_) => None,
        }
    }

    pub fn to_json(&self) -> Json {
        json!({
            "valid": true,
            "bolt11": self.0.to_string(),
            "amount_msat": self.0.amount_milli_satoshis(),
            "network": self.network(),
            "description": self.description(),
            "payee": self.0.get_payee_pub_key().to_string(),
            "payment_hash": self.0.payment_hash().to_string(),
            "expires_at": self.expires_at(),
            "expired": self.0.is_expired(),
        })
    }

    /// One line for people. It may hold any text.
    pub fn summary(&self) -> String {
        let amount = match self.0.amount_milli_satoshis() {
            Some(msat) if msat % 1000 == 0 => format!("{} sat", msat / 1000),
            Some(msat) => format!("{msat} msat"),
            None => "any amount".into(),
        };
        let purpose = self.description().map(|text| format!(" for {text:?}")).unwrap_or_default();
        let verb = if self.0.is_expired() { "expired" } else { "expires" };
        let time = self.expires_at().unwrap_or("never".into());
        let payee = self.0.get_payee_pub_key();
        format!("{amount} on {}{purpose}, to {payee}, {verb} {time}", self.network())
    }
}
