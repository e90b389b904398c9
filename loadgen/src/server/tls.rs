//! Connections to an `http` or `https` URL.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, ensure};
use hyper_rustls::{ConfigBuilderExt, HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, ring, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

pub(super) type Connector = HttpsConnector<HttpConnector>;

/// Which certificates to accept.
#[derive(Clone, Debug, Default)]
pub enum Trust {
    /// Those that this machine's authorities vouch for.
    #[default]
    System,
    /// Those that the authorities in this PEM file vouch for.
    Authorities(PathBuf),
    Any,
}

pub(super) fn connector(trust: &Trust, is_https: bool) -> anyhow::Result<Connector> {
    #[allow(
        deprecated,
        reason = "the operator builds ring already, and a second provider would lengthen the first build"
    )]
    let provider = Arc::new(ring::default_provider());
    let any = AnyCertificate(provider.signature_verification_algorithms);
    let config = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let config = match trust {
        // A machine may have no authorities at all, and plain HTTP needs none.
        _ if !is_https => config.with_root_certificates(RootCertStore::empty()),
        Trust::System => {
            config.with_native_roots().context("this machine trusts no authority; name one with --ca")?
        }
        Trust::Authorities(path) => {
            let mut roots = RootCertStore::empty();
            let certificates =
                CertificateDer::pem_file_iter(path).with_context(|| format!("cannot read {path:?}"))?;
            roots.add_parsable_certificates(certificates.flatten());
            ensure!(!roots.is_empty(), "{path:?} holds no certificate; give a PEM file");
            config.with_root_certificates(roots)
        }
        Trust::Any => config.dangerous().with_custom_certificate_verifier(Arc::new(any)),
    };
    let mut tcp = HttpConnector::new();
    tcp.set_nodelay(true);
    tcp.enforce_http(false);
    Ok(HttpsConnectorBuilder::new()
        .with_tls_config(config.with_no_client_auth())
        .https_or_http()
        .enable_http1()
        .wrap_connector(tcp))
}

/// Still checks the handshake's signatures, so that it costs what a real client's does.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
