//! A bridge that requires tokens.

use std::time::{Duration, SystemTime};

use hivesync::policy::tokens::{Terms, Token};
use hivesync::{Error, SecretKey};

use super::*;

/// Host 1 requires a token, and host 0 shows one with these grants, if there are any.
fn guarded(
    carrier: Carrier,
    caller: usize,
    grants: &str,
    caveats: impl FnOnce(&mut Terms),
) -> Network {
    let (mut network, root) =
        (Network::new(1, 2, carrier, &[[caller, 1 - caller]]), SecretKey::from_seed(&[99; 32]));
    let mut terms = Terms::new(
        network.hosts[0].key.public(),
        grants.split_terminator(' ').map(|it| it.parse().unwrap()),
    );
    caveats(&mut terms);
    network.hosts[0].token = (!grants.is_empty()).then(|| Token::issue(&root, &terms).unwrap());
    network.hosts[1].root = Some(root.public());
    (0..2).for_each(|host| network.start(host));
    network
}

#[test]
fn a_peer_without_the_right_token_gets_nothing_whoever_dials() {
    for (carrier, caller) in CARRIERS.into_iter().flat_map(|it| [(it, 0), (it, 1)]) {
        let refused = |grants, caveats: fn(&mut Terms), why| {
            let mut network = guarded(carrier, caller, grants, caveats);
            let mut counter = Counter::new(&network);
            counter.commit();
            network.run(2000);
            assert!(!network.is_up(1, 0) && counter.mirrored().is_none());
            assert!(
                network.has_said(1, why) && network.has_said(0, "it requires a token"),
                "{why}"
            );
        };
        refused("", |_| {}, "a token that grants bridge:h0:link");
        refused("bridge:h2:link table:*:read", |_| {}, "does not grant bridge:h0:link");
        refused("*:*:*", |it| it.expires = Some(SystemTime::UNIX_EPOCH), "expired");
        refused(
            "*:*:*",
            |it| it.networks = vec!["10.9.0.0/16".parse().unwrap()],
            "not from 10.0.0.0",
        );
    }
}

#[test]
fn a_link_ends_when_it_moves_out_of_the_networks_of_its_token() {
    let mut network = guarded(Carrier::Udp, 0, "*:*:*", |terms| {
        terms.networks = vec!["10.0.0.0/24".parse().unwrap()];
    });
    network.run_until("the link is up", |it| it.is_up(0, 1) && it.is_up(1, 0));
    network.readdress(0, |_| "10.0.0.77:9".parse().unwrap());
    network.run(1000);
    assert!(network.has_said(1, "has moved to udp://10.0.0.77") && !network.has_said(1, "is down"));
    network.readdress(0, |_| "10.5.0.1:9".parse().unwrap());
    network.run_until("the link has ended", |it| it.has_said(1, "not from 10.5.0.1"));
    assert!(!network.is_up(1, 0));
}

#[test]
fn a_peer_reaches_only_what_its_token_grants_and_only_as_often() {
    let mut network =
        guarded(Carrier::Tcp, 0, "bridge:*:link table:t:read node:arm:send", |terms| {
            (terms.uses, terms.networks) = (Some(2), vec!["10.0.0.0/24".parse().unwrap()]);
        });
    let (mut counter, asker, _nodes) = (
        Counter::new(&network),
        join(&network, 0, "asker"),
        ["arm", "leg"].map(|it| join(&network, 1, it)),
    );
    let mut other = asker.watch("h1:u").unwrap();
    counter.commit();
    counter.converge(&mut network);
    network.run(200);
    assert!(matches!(other.next(Duration::ZERO), Err(Error::Refused { .. })));
    assert!(asker.send("h1:arm", b"").is_ok() && asker.send("h1:leg", b"").is_err());
    assert_eq!(["arm", "events"].map(|node| network.hub(1).peers_reaching(node).len()), [1, 0]);
    for is_let_in in [true, false] {
        network.start(0);
        network.run(5000);
        assert_eq!(
            (network.is_up(1, 0), network.has_said(1, "all its 2 use")),
            (is_let_in, !is_let_in)
        );
    }
}

#[test]
fn a_link_ends_when_its_token_expires_and_comes_back_with_a_new_one() {
    let mut network = guarded(Carrier::Udp, 0, "*:*:*", |_| {});
    let (root, terms) = (
        SecretKey::from_seed(&[99; 32]),
        network.hosts[0].token.as_ref().unwrap().delegations().next().unwrap().clone(),
    );
    let mut brief = terms.clone();
    brief.expires = Some(network.first_date + Duration::from_secs(20));
    network.hosts[0].token = Some(Token::issue(&root, &brief).unwrap());
    network.start(0);
    network.run(10_000);
    assert!(network.is_up(0, 1) && network.is_up(1, 0));
    network.run_until("the link ends", |it| it.has_said(1, "is down: the token expired"));
    network.hub(0).set_token(Some(Token::issue(&root, &terms).unwrap())).unwrap();
    network.run_until("it is back", |it| it.is_up(1, 0));
}

#[test]
fn a_token_can_allow_reading_a_parameter_without_setting_it() {
    let grants = "bridge:*:link param:arm/k*:read param:arm/kp:set";
    let mut network = guarded(Carrier::Tcp, 0, grants, |_| {});
    let arm = join(&network, 1, "arm");
    let owned = ["kp", "kd", "limit"].map(|name| arm.param(name, 1).declare().unwrap());
    let mut params = join(&network, 0, "tuner").params("h1:arm").unwrap();
    crate::discovery::waiting(&mut network, || {
        let timeout = hivesync_testkit::PATIENCE;
        assert_eq!(params.list(timeout).unwrap().len(), 2);
        params.set("kp", 2, timeout).unwrap();
        assert!(matches!(params.set("kd", 2, timeout), Err(Error::ParamRefused { .. })));
    });
    assert_eq!(owned.each_ref().map(|param| param.get()), [2, 1, 1]);
}

#[test]
fn a_change_of_token_costs_a_link_that_is_up_nothing() {
    let mut network = guarded(Carrier::Udp, 0, "*:*:*", |_| {});
    let mut counter = Counter::new(&network);
    counter.commit();
    counter.converge(&mut network);
    let terms = Terms::new(network.hosts[0].key.public(), ["*:*:*".parse().unwrap()]);
    let renewed = Token::issue(&SecretKey::from_seed(&[99; 32]), &terms).unwrap();
    network.hub(0).set_token(Some(renewed)).unwrap();
    network.run(5000);
    counter.commit();
    counter.converge(&mut network);
    let counts = network.counts(1, 0);
    assert_eq!((counts.connections, counts.baselines), (1, 1));
}
