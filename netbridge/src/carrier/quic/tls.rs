//! How a relay proves who it is: with the user's certificate, or with its hive's key.

use std::fmt::Display;
use std::io;
use std::path::Path;
use std::sync::Arc;

use hivesync::{Key, SecretKey};
use iroh::tls::{CaTlsConfig, default_provider};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, ServerConfig, SignatureScheme};

use super::keys;
use crate::{Error, Result};

/// The longest PEM file.
const MAX_FILE_BYTES: u64 = 1 << 20;

fn unreadable(what: &str, path: &Path, problem: impl Display) -> Error {
    Error::BadSetting(format!("cannot read {what} from {path:?}: {problem}; give a PEM file"))
}

fn open(what: &str, path: &Path) -> Result<impl io::Read + use<>> {
    let file = std::fs::File::open(path).map_err(|cause| unreadable(what, path, cause))?;
    Ok(io::Read::take(file, MAX_FILE_BYTES))
}

pub(super) fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let what = "certificates";
    let all = CertificateDer::pem_reader_iter(open(what, path)?).collect::<Result<Vec<_>, _>>();
    let all = all.map_err(|cause| unreadable(what, path, cause))?;
    if all.is_empty() {
        return Err(unreadable(what, path, "it has none"));
    }
    Ok(all)
}

fn server_config(
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
) -> Result<ServerConfig, rustls::Error> {
    ServerConfig::builder_with_provider(default_provider())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_no_client_auth()
        .with_single_cert(chain, key)
}

pub(super) fn from_files(certificate: &Path, key: &Path) -> Result<ServerConfig> {
    let chain = read_certificates(certificate)?;
    let what = "a private key";
    let private = PrivateKeyDer::from_pem_reader(open(what, key)?)
        .map_err(|cause| unreadable(what, key, cause))?;
    server_config(chain, private).map_err(|cause| {
        Error::BadSetting(format!(
            "cannot use the certificate {certificate:?} with the key {key:?}: {cause}; give the key that it was issued for"
        ))
    })
}

/// With a certificate that only holds `key`, for clients that know that key.
pub(super) fn self_made(key: &SecretKey) -> io::Result<ServerConfig> {
    let pkcs8 = keys::pkcs8(key);
    let certificate = rcgen::KeyPair::try_from(pkcs8.as_slice())
        .and_then(|pair| rcgen::CertificateParams::default().self_signed(&pair))
        .map_err(io::Error::other)?;
    server_config(vec![certificate.into()], PrivateKeyDer::Pkcs8(pkcs8.into()))
        .map_err(io::Error::other)
}

/// Requires a relay whose key was given to have that key, and any other to have a certificate.
#[derive(Debug)]
struct RelayVerifier {
    /// Hosts and their keys.
    pins: Vec<(String, Key)>,
    authorities: Arc<dyn ServerCertVerifier>,
}

impl ServerCertVerifier for RelayVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let host = name.to_str();
        let is_host = |pinned: &str| pinned.trim_end_matches('.') == host.trim_end_matches('.');
        let mut pins = self.pins.iter().filter(|(pinned, _)| is_host(pinned)).peekable();
        if pins.peek().is_none() {
            return self.authorities.verify_server_cert(
                certificate,
                intermediates,
                name,
                ocsp,
                now,
            );
        }
        let shown = ParsedCertificate::try_from(certificate)?.subject_public_key_info();
        if pins.any(|(_, key)| keys::subject_public_key_info(*key) == shown.as_ref()) {
            Ok(ServerCertVerified::assertion())
        } else {
            Err(CertificateError::ApplicationVerificationFailure.into())
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.authorities.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.authorities.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.authorities.supported_verify_schemes()
    }
}

/// Whom a bridge takes for its relays. With no `roots`, the public authorities count.
pub(super) fn trust(pins: Vec<(String, Key)>, roots: &[CertificateDer<'static>]) -> CaTlsConfig {
    let authorities = match roots {
        [] => CaTlsConfig::embedded(),
        _ => CaTlsConfig::custom_roots(roots.iter().cloned()),
    };
    CaTlsConfig::custom_server_cert_verifier(Arc::new(move |provider| {
        let authorities = authorities.server_cert_verifier(provider)?;
        Ok(Arc::new(RelayVerifier { pins: pins.clone(), authorities }))
    }))
}
