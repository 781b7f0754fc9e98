//! `ui`: the web gateway for one's own machine, and a browser that shows its dashboard.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use hivesync::Hive;
use hivesync::policy::tokens::Grant;
use hivesync_web::Gateway;

use super::serve::web::{self, WebSettings};
use crate::context::{Context, raise_file_limit};
use crate::metrics;
use crate::output::notice;

/// The same port each time, since a browser keeps layouts for each port apart.
const USUAL_PORT: u16 = 8686;

#[derive(Debug, Default, Args)]
pub struct Ui {
    /// Where to listen. Beyond loopback it needs --key [default: 127.0.0.1:8686, or a free port]
    #[arg(long, value_name = "ADDR", value_parser = metrics::address)]
    pub listen: Option<SocketAddr>,
    /// Only print the URL, and open no browser
    #[arg(long)]
    pub no_open: bool,
    /// Let the dashboard set parameters, call methods and record, and not only read
    #[arg(long)]
    pub write: bool,
    /// Let it do only this besides reading, such as "param:arm/*:set"
    #[arg(long, value_name = "GRANT")]
    pub grant: Vec<Grant>,
    /// A file with a secret to log in with, in place of a new random token at each start
    #[arg(long, value_name = "FILE")]
    pub key: Option<PathBuf>,
    /// Serve TLS with this certificate chain, in PEM
    #[arg(long, value_name = "FILE")]
    pub cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE")]
    pub cert_key: Option<PathBuf>,
    /// A name by which browsers reach it, besides its addresses and this host's own name
    #[arg(long, value_name = "NAME", value_parser = web::host)]
    pub host: Vec<String>,
    /// Let pages of this origin connect, such as http://localhost:5173 [default: only its own]
    #[arg(long, value_name = "ORIGIN", value_parser = web::origin)]
    pub origin: Vec<String>,
    /// Where recordings go [default: the current folder]
    #[arg(long, value_name = "DIR")]
    pub recordings: Option<PathBuf>,
    #[arg(skip)]
    pub shows_busiest: bool,
}

fn open_browser(url: &str) {
    let has = |variable| std::env::var_os(variable).is_some_and(|value| !value.is_empty());
    // With no display, xdg-open would take the terminal over with a text browser.
    if !["DISPLAY", "WAYLAND_DISPLAY", "BROWSER"].into_iter().any(has) {
        return notice("there is no display here; open that URL, through `ssh -L` if need be");
    }
    let mut command = Command::new("xdg-open");
    command.arg(url).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    std::thread::spawn(move || {
        if !command.status().is_ok_and(|status| status.success()) {
            notice("cannot start a browser with xdg-open; open that URL yourself");
        }
    });
}

impl Ui {
    fn listener(&self) -> Result<TcpListener> {
        if let Some(address) = self.listen {
            return web::listen(address);
        }
        let usual = TcpListener::bind((Ipv4Addr::LOCALHOST, USUAL_PORT));
        Ok(usual.or_else(|_| TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))?)
    }

    pub fn start(&self, hive: &Hive) -> Result<Gateway> {
        let settings = WebSettings {
            web_write: self.write,
            web_grant: self.grant.clone(),
            web_key: self.key.clone(),
            web_cert: self.cert.clone(),
            web_cert_key: self.cert_key.clone(),
            web_host: self.host.clone(),
            web_origin: self.origin.clone(),
            web_recordings: Some(self.recordings.clone().unwrap_or_else(|| ".".into())),
            ..WebSettings::default()
        };
        let address = self.listen.unwrap_or((Ipv4Addr::LOCALHOST, USUAL_PORT).into());
        let remedy = "give --key FILE, with a secret such as `openssl rand -hex 16` makes";
        let mut config = settings.config(address, hive, remedy)?;
        config.shows_busiest = self.shows_busiest;
        // Each client and each table takes a descriptor.
        let _ = raise_file_limit();
        let gateway = web::start(self.listener()?, config)?;
        if !self.no_open {
            open_browser(&gateway.single_use_url());
        }
        Ok(gateway)
    }

    pub fn run(self, context: &Context) -> Result<()> {
        context.end_gracefully();
        context.end_gracefully_on_hangup()?;
        let _gateway = self.start(&context.hive)?;
        let only_reads = !self.write && self.grant.is_empty();
        let hint = if only_reads { "; it can only read, unless you give --write" } else { "" };
        notice(format_args!("showing {} until Ctrl-C{hint}", context.hive_label()));
        while !context.is_interrupted() {
            std::thread::sleep(Duration::from_millis(100));
        }
        Ok(())
    }
}
