//! Tokens by themselves.

use hivesync::policy::tokens::{Attempt, Grant, MAX_DELEGATIONS, Terms, Token, Trust};

use super::*;

fn grant(text: &str) -> Grant {
    text.parse().unwrap()
}

fn attempt(holder: u8, need: &str) -> Attempt {
    Attempt::new(key(holder).public(), grant(need))
}

#[test]
fn a_link_only_narrows_and_only_the_holder_can_add_one() {
    let token = Token::issue(
        &key(0),
        &Terms::new(key(1).public(), [grant("table:arm/*:read"), grant("events:1:*")]),
    )
    .unwrap();
    let pass_on =
        |issuer, text| token.delegate(&key(issuer), &Terms::new(key(2).public(), [grant(text)]));
    for narrower in ["table:arm/*:read", "table:arm/j*:read", "table:arm/:read", "events:1:publish"]
    {
        Trust::new([key(0).public()])
            .check(&pass_on(1, narrower).unwrap(), &attempt(2, narrower))
            .unwrap();
    }
    for wider in [
        "table:arm*:read",
        "table:*:read",
        "table:arm/x:*",
        "events:1*:read",
        "events:10:read",
        "*:1:read",
    ] {
        assert_rejected(pass_on(1, wider), Reason::Unauthorized, "may only narrow");
    }
    assert_rejected(pass_on(2, "events:1:read"), Reason::Unauthorized, "is for the key");
    for bad in ["", "a:b", "a:b:c:d", "a::c", "a:*b:c", "a:b c:d", "a:**:c"] {
        assert!(bad.parse::<Grant>().is_err(), "{bad}");
    }
    let longer = |token: &Token| {
        token.delegate(&key(1), &Terms::new(key(1).public(), [grant("events:1:read")])).ok()
    };
    assert_eq!(std::iter::successors(Some(token.clone()), longer).count(), MAX_DELEGATIONS);
}

#[test]
fn every_links_caveats_hold_whatever_a_later_link_says() {
    let mut terms = Terms::new(key(1).public(), [grant("a:b:c")]);
    (terms.starts, terms.expires, terms.uses) = (Some(at(100)), Some(at(200)), Some(3));
    terms.networks = vec!["10.1.0.0/16".parse().unwrap(), "fd00::/8".parse().unwrap()];
    let first = Token::issue(&key(0), &terms).unwrap();
    assert_eq!(
        first.to_string().parse::<Token>().unwrap().delegations().collect::<Vec<_>>(),
        [&terms]
    );
    let mut trust = Trust::new([key(0).public()]);
    let mut spend = |now, address: &str| {
        let token =
            first.delegate(&key(1), &Terms::new(key(2).public(), [grant("a:b:c")])).unwrap();
        let mut attempt = attempt(2, "a:b:c");
        (attempt.now, attempt.address) = (at(now), address.parse().ok());
        trust.spend(&token, &attempt)
    };
    for (now, address, why) in [
        (99, "10.1.0.1", "starts only"),
        (201, "10.1.0.1", "expired"),
        (150, "10.2.0.1", "not from 10.2.0.1"),
        (150, "", "unknown address"),
    ] {
        assert_rejected(spend(now, address), Reason::Unauthorized, why);
    }
    [(100, "10.1.0.1"), (200, "fd00::1"), (150, "::ffff:10.1.2.3")]
        .into_iter()
        .for_each(|(now, address)| spend(now, address).unwrap());
    assert_rejected(spend(150, "10.1.0.1"), Reason::Unauthorized, "all its 3 use");
}

#[test]
fn no_changed_bit_passes_and_no_link_fits_another_chain() {
    let issue = |text| Token::issue(&key(0), &Terms::new(key(1).public(), [grant(text)])).unwrap();
    let (first, other) = (issue("a:*:c"), issue("*:*:*"));
    let token = first.delegate(&key(1), &Terms::new(key(2).public(), [grant("a:b:c")])).unwrap();
    let (mut trust, whole) = (Trust::new([key(0).public()]), token.as_bytes());
    trust.examine(whole, &attempt(2, "a:b:c")).unwrap();
    for index in 0..whole.len() {
        let mut changed = whole.to_vec();
        changed[index] ^= 1 << (index % 8);
        for bytes in [&changed, &whole[..index]] {
            assert_rejected(trust.examine(bytes, &attempt(2, "a:b:c")), Reason::Unauthorized, "");
        }
    }
    let grafted = [other.as_bytes(), &whole[first.as_bytes().len()..]].concat();
    assert_rejected(Token::from_bytes(&grafted), Reason::Unauthorized, "link 2");
    let text = token.to_string();
    assert_eq!(format!(" {}\r\n{}\n", &text[..70], &text[70..]).parse::<Token>().unwrap(), token);
    assert_rejected(text[..70].parse::<Token>(), Reason::Unauthorized, "cut short");
}
