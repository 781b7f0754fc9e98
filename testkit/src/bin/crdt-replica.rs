//! A replica of the four CRDTs, for one in another language to converge with.
//!
//! Each line of input is `add N`, `set TEXT`, `insert TEXT`, `remove TEXT`, `save` or `load`. It answers
//! each with its values as JSON.

use std::time::{Duration, SystemTime};

use hivesync::policy::events::crdt::{Crdt, GCounter, LwwRegister, OrSet, PnCounter};
use hivesync::{Node, Result};

const NAME: &str = "shared";
const TIMEOUT: Duration = Duration::from_secs(60);

fn main() -> Result<()> {
    let node = Node::join("rust-replica")?;
    let mut events = node.events();
    let mut grown = GCounter::default();
    let mut balance = PnCounter::default();
    let mut register = LwwRegister::default();
    let mut set = OrSet::default();
    for line in std::io::stdin().lines().map_while(Result::ok) {
        match line.split_once(' ').unwrap_or((&line, "")) {
            ("add", amount) => {
                let amount: i64 = amount.parse().expect("an amount is a number");
                grown.add(node.key(), amount.unsigned_abs());
                balance.add(node.key(), amount);
            }
            // Always at one time, so that ties occur.
            ("set", text) => register.set(node.key(), text, SystemTime::UNIX_EPOCH),
            ("insert", text) => set.insert(node.key(), text),
            ("remove", text) => drop(set.remove(node.key(), text.as_bytes())),
            ("save", _) => {
                events.save(NAME, &grown, TIMEOUT)?;
                events.save(NAME, &balance, TIMEOUT)?;
                events.save(NAME, &register, TIMEOUT)?;
                events.save(NAME, &set, TIMEOUT)?;
            }
            _ => {
                grown.merge(&events.load(NAME, TIMEOUT)?);
                balance.merge(&events.load(NAME, TIMEOUT)?);
                register.merge(&events.load(NAME, TIMEOUT)?);
                set.merge(&events.load(NAME, TIMEOUT)?);
            }
        }
        let text = String::from_utf8_lossy;
        let values = serde_json::json!({
            "grown": grown.value().to_string(),
            "balance": balance.value().to_string(),
            "register": register.get().map(|(value, author)| format!("{} by {author}", text(value))),
            "set": set.elements().into_iter().map(text).collect::<Vec<_>>(),
        });
        println!("{values}");
    }
    Ok(())
}
