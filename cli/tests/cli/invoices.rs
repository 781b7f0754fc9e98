//! Capability offers that carry Lightning invoices.

use std::time::Duration;

use bitcoin::hashes::{Hash, sha256};
use bitcoin::secp256k1::{Secp256k1, SecretKey};
use lightning_invoice::{Currency, InvoiceBuilder, PaymentSecret};
use serde_json::json;

use crate::events::serve;
use crate::run;
use crate::serving::keyed_hive;

/// BOLT 11's example of a cup of coffee. The specification is under CC BY 4.0.
const COFFEE: &str = "lnbc2500u1pvjluezsp5zyg3zyg3zyg3zyg3zyg3zyg3zyg3zyg3zyg3zyg3zyg3zyg3zygspp5qqq\
    syqcyq5rqwzqfqqqsyqcyq5rqwzqfqqqsyqcyq5rqwzqfqypqdq5xysxxatsyp3k7enxv4jsxqzpu9qrsgquk0rl77nj30yx\
    dy8j9vdx85fkpmdla2087ne0xh8nhedh8w27kyke0lp53ut353s06fv3qfegext0eh0ymjpf39tuven09sam30g4vgpfna3rh";

fn fresh_invoice(description: &str, lasting: Duration) -> String {
    let key = SecretKey::from_slice(&[7; 32]).unwrap();
    InvoiceBuilder::new(Currency::Regtest)
        .description(description.into())
        .amount_milli_satoshis(1500)
        .payment_hash(sha256::Hash::hash(b"survey"))
        .payment_secret(PaymentSecret([1; 32]))
        .current_timestamp()
        .expiry_time(lasting)
        .min_final_cltv_expiry_delta(144)
        .build_signed(|hash| Secp256k1::new().sign_ecdsa_recoverable(hash, &key))
        .unwrap()
        .to_string()
}

#[test]
fn an_offers_invoice_is_checked_when_it_is_published_and_whenever_it_is_shown() {
    let (hive, _) = keyed_hive();
    let _store = serve(&hive, "serve --events log");
    let offer =
        |more: &str| run(&hive, &format!("event publish survey --key host.key --kind {more}"));
    let shown = || run(&hive, "event query --kind 10002 --json").json()[0]["invoice"].clone();
    let line = || run(&hive, "event query --kind 10002").ok();

    // It is longer than one tag can be.
    let description = format!("\x1b[2J{}", "é".repeat(300));
    let long = fresh_invoice(&description, Duration::from_secs(3600));
    assert!(long.len() > 1024);
    offer(&format!("1 --invoice {long}")).fails(2, &["give --kind 10002"]);
    offer(&format!("10002 --invoice LIGHTNING:{}", long.to_uppercase())).ok();
    let invoice = shown();
    assert_eq!(
        json!([
            invoice["bolt11"],
            invoice["amount_msat"],
            invoice["description"],
            invoice["expired"]
        ]),
        json!([long, 1500, description, false])
    );
    assert!(
        line().contains("survey (invoice: 1500 msat on regtest for \"") && !line().contains('\x1b')
    );
    offer(&format!("10002 --invoice {}", fresh_invoice("", Duration::MAX))).ok();
    assert!(line().ends_with("expires never)\n"));

    offer(&format!("10002 --invoice {COFFEE}")).fails(2, &["expired at 2017-06-01T10:58:38Z"]);
    offer(&format!("10002 --tag invoice={COFFEE}")).ok();
    let payee = "03e7156ae33b0a208d0744199163177e909e80176e55d97a2f221ede0f934dd9ad";
    let summary = format!("250000 sat on bitcoin for \"1 cup coffee\", to {payee}, expired 2017");
    assert!(line().contains(&summary), "{}", line());

    let mistyped = COFFEE.replace("2500u", "2600u");
    offer(&format!("10002 --invoice {mistyped}")).fails(2, &["no valid BOLT 11 invoice"]);
    offer(&format!("10002 --tag invoice={mistyped}")).ok();
    assert!(shown()["valid"] == false && line().contains("BAD INVOICE"));
}
