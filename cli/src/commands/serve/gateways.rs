//! The web gateway and the Foxglove server as services of `serve`.

use std::net::SocketAddr;

use anyhow::{Error, Result, ensure};
use hivesync::policy::tokens::Token;
use hivesync::{Hive, SecretKey};

use super::foxglove::{self, FoxgloveSettings};
use super::ledgers::Ledgers;
use super::service::Service;
use super::web::{self, WebSettings};
use crate::context::{Context, Usage};

/// Their checked settings.
#[derive(Debug)]
pub struct GatewayPlan {
    web: Option<(SocketAddr, hivesync_web::Config)>,
    foxglove: Option<(SocketAddr, hivesync_foxglove::Config)>,
}

impl GatewayPlan {
    /// The web gateway shows `token` to the event stores that it reads.
    pub fn new(
        web: &WebSettings,
        foxglove: &FoxgloveSettings,
        hive: &Hive,
        token: Option<(SecretKey, Token)>,
    ) -> Result<Self> {
        ensure!(
            web.web.is_some() || *web == WebSettings::default(),
            Usage("the web gateway has settings but no address; give --web ADDR".into())
        );
        ensure!(
            foxglove.foxglove.is_some() || *foxglove == FoxgloveSettings::default(),
            Usage("the Foxglove server has settings but no address; give --foxglove ADDR".into())
        );
        let mut plan = Self { web: None, foxglove: None };
        if let Some(address) = web.web {
            let remedy = "give --web-key FILE, --web-jwt-key FILE or --web-trust KEY";
            let mut config = web.config(address, hive, remedy)?;
            config.reader_token = token;
            plan.web = Some((address, config));
        }
        if let Some(address) = foxglove.foxglove {
            plan.foxglove = Some((address, foxglove.config(address, hive)?));
        }
        Ok(plan)
    }

    pub fn open_ledger(&mut self, context: &Context, ledgers: &mut Ledgers) -> Result<()> {
        if let Some((address, config)) = &mut self.web {
            config.ledger =
                ledgers.open(context, &format!("web-{}", address.port()), &config.trust)?;
        }
        Ok(())
    }
}

pub struct Gateways {
    web: Option<Service<hivesync_web::Gateway>>,
    foxglove: Option<Service<hivesync_foxglove::Server>>,
    /// Why they have not started, until that has been reported.
    web_failure: Option<Error>,
    foxglove_failure: Option<Error>,
}

impl Gateways {
    pub fn start(plan: GatewayPlan) -> Self {
        let web = plan.web.map(|(address, config)| {
            Service::start("the web gateway", move || {
                web::start(web::listen(address)?, config.clone())
            })
        });
        let foxglove = plan.foxglove.map(|(address, config)| {
            Service::start("the Foxglove server", move || foxglove::start(address, config.clone()))
        });
        let (web, web_failure) = web.unzip();
        let (foxglove, foxglove_failure) = foxglove.unzip();
        Self {
            web,
            foxglove,
            web_failure: web_failure.flatten(),
            foxglove_failure: foxglove_failure.flatten(),
        }
    }

    pub fn is_any_running(&mut self) -> bool {
        self.web.as_mut().and_then(Service::running).is_some()
            || self.foxglove.as_mut().and_then(Service::running).is_some()
    }

    pub fn take_failure(&mut self) -> Option<Error> {
        self.web_failure.take().or_else(|| self.foxglove_failure.take())
    }

    pub fn keep_running(&mut self) {
        keep_running(&mut self.web, self.web_failure.take());
        keep_running(&mut self.foxglove, self.foxglove_failure.take());
    }
}

fn keep_running<T: Send + 'static>(service: &mut Option<Service<T>>, failure: Option<Error>) {
    let Some(service) = service else { return };
    if let Some(failure) = failure {
        service.fail(&failure);
    }
    service.keep_running();
}
