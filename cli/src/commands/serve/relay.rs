//! The ARP relay's settings: flags that start with `--arp-`, or a file's `[arp]` table.

use std::time::Duration;

use clap::Args;
use hivesync::Network;
use hivesync::policy::relay::Rules;
use hivesync_netbridge::{Pattern, RelayConfig, Url};

use crate::context::seconds;

#[derive(Debug, Clone, Default, PartialEq, Args)]
#[command(next_help_heading = "ARP relay")]
pub struct RelaySettings {
    /// Run a message relay for WebSocket clients at HOST:PORT (the Agent Relay Protocol, version 2)
    #[arg(long, value_name = "ADDR", value_parser = address)]
    pub arp_listen: Option<Url>,
    /// Let its clients send to the nodes of this hive that match [default: none]
    #[arg(long, value_name = "PATTERN")]
    pub arp_export: Vec<Pattern>,
    /// Trust the X-Forwarded-For header from this address or range
    #[arg(long, value_name = "ADDR")]
    pub arp_trusted_proxy: Vec<Network>,
    /// Let web pages of this origin connect, such as https://console.example.com; "*" lets all [default: none]
    #[arg(long, value_name = "ORIGIN")]
    pub arp_origin: Vec<String>,
    /// The bits of proof of work for admission [default: 0]
    #[arg(long, value_name = "BITS")]
    pub arp_difficulty: Option<u8>,
    /// The most clients [default: 10000]
    #[arg(long, value_name = "N")]
    pub arp_max_clients: Option<usize>,
    /// The most from one address [default: 10]
    #[arg(long, value_name = "N")]
    pub arp_max_per_address: Option<usize>,
    /// What each key may send [default: 120]
    #[arg(long, value_name = "N")]
    pub arp_messages_per_minute: Option<u64>,
    /// The same in bytes [default: 1048576]
    #[arg(long, value_name = "BYTES")]
    pub arp_bytes_per_minute: Option<u64>,
    /// How many messages may wait for one client [default: 256]
    #[arg(long, value_name = "N")]
    pub arp_queue: Option<usize>,
    /// How many bytes may wait for all clients together [default: 134217728]
    #[arg(long, value_name = "BYTES")]
    pub arp_total_queue_bytes: Option<usize>,
    /// Close a client that has been silent for this long [default: 120]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub arp_idle_timeout: Option<Duration>,
}

pub fn address(text: &str) -> Result<Url, String> {
    let bare = text.strip_prefix("ws://").or(text.strip_prefix("tcp://")).unwrap_or(text);
    let hint = "give HOST:PORT, such as 127.0.0.1:8080; for wss://, put a proxy in front";
    format!("tcp://{bare}").parse().map_err(|_| hint.into())
}

impl RelaySettings {
    pub fn over(self, file: Self) -> Self {
        Self {
            arp_listen: self.arp_listen.or(file.arp_listen),
            arp_export: [file.arp_export, self.arp_export].concat(),
            arp_trusted_proxy: [file.arp_trusted_proxy, self.arp_trusted_proxy].concat(),
            arp_origin: [file.arp_origin, self.arp_origin].concat(),
            arp_difficulty: self.arp_difficulty.or(file.arp_difficulty),
            arp_max_clients: self.arp_max_clients.or(file.arp_max_clients),
            arp_max_per_address: self.arp_max_per_address.or(file.arp_max_per_address),
            arp_messages_per_minute: self.arp_messages_per_minute.or(file.arp_messages_per_minute),
            arp_bytes_per_minute: self.arp_bytes_per_minute.or(file.arp_bytes_per_minute),
            arp_queue: self.arp_queue.or(file.arp_queue),
            arp_total_queue_bytes: self.arp_total_queue_bytes.or(file.arp_total_queue_bytes),
            arp_idle_timeout: self.arp_idle_timeout.or(file.arp_idle_timeout),
        }
    }

    pub fn config(&self) -> Option<RelayConfig> {
        let mut rules = Rules::default();
        rules.difficulty = self.arp_difficulty.unwrap_or(rules.difficulty);
        rules.max_clients = self.arp_max_clients.unwrap_or(rules.max_clients);
        rules.max_per_address = self.arp_max_per_address.unwrap_or(rules.max_per_address);
        rules.rate.messages = self.arp_messages_per_minute.unwrap_or(rules.rate.messages);
        rules.rate.bytes = self.arp_bytes_per_minute.unwrap_or(rules.rate.bytes);
        rules.queue = self.arp_queue.unwrap_or(rules.queue);
        rules.total_queue_bytes = self.arp_total_queue_bytes.unwrap_or(rules.total_queue_bytes);
        rules.idle_timeout = self.arp_idle_timeout.unwrap_or(rules.idle_timeout);
        let config =
            RelayConfig::new(self.arp_listen.clone()?).rules(rules).origins(&self.arp_origin);
        Some(config.export(self.arp_export.clone()).trusted_proxies(self.arp_trusted_proxy.clone()))
    }
}
