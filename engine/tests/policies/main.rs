//! The policies within one hive.

mod hello;
mod outbox;
mod presence;
mod relay;
mod requests;
mod streams;

use hivesync::policy::requests::Exchange;
use hivesync_testkit::TestHive;

/// The exchange of a new node that offers these methods.
fn exchange(hive: &TestHive, name: &str, methods: &[&str]) -> Exchange {
    let mut exchange = hive.node(name).requests().join().unwrap().exchange().unwrap();
    methods.iter().for_each(|method| exchange.offer(method, &format!("Does {method}")).unwrap());
    exchange
}
