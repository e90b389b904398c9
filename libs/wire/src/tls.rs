//! Connections to an `http` or `https` URL.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, ensure};
use hyper_rustls::{ConfigBuilderExt, HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, ring, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    ClientConfig, ConfigBuilder, DigitallySignedStruct, Error, RootCertStore, SignatureScheme, WantsVerifier,
};

pub type Connector = HttpsConnector<HttpConnector>;

/// Which certificates to accept.
#[derive(Clone, Debug, Default)]
pub enum Trust {
    /// Those that this machine's authorities vouch for.
    #[default]
    System,
    /// Those in this PEM file, and those that they vouch for.
    Authorities(PathBuf),
    Any,
}

pub fn connector(trust: &Trust, is_https: bool) -> anyhow::Result<Connector> {
    #[allow(
        deprecated,
        reason = "the operator builds ring already, and a second provider would lengthen the first build"
    )]
    let provider = Arc::new(ring::default_provider());
    let algorithms = provider.signature_verification_algorithms;
    let config =
        ClientConfig::builder_with_provider(provider.clone()).with_safe_default_protocol_versions()?;
    let lenient = |config: ConfigBuilder<ClientConfig, WantsVerifier>, listed| {
        config.dangerous().with_custom_certificate_verifier(Arc::new(Lenient { algorithms, listed }))
    };
    let config = match trust {
        // A machine may have no authorities at all, and plain HTTP needs none.
        _ if !is_https => config.with_root_certificates(RootCertStore::empty()),
        Trust::System => config.with_native_roots().context(
            "this machine has no CA certificates; install them, or name a PEM file in SSL_CERT_FILE",
        )?,
        Trust::Authorities(path) => {
            let read =
                CertificateDer::pem_file_iter(path).with_context(|| format!("cannot read {path:?}"))?;
            let (certificates, mut roots) = (read.flatten().collect::<Vec<_>>(), RootCertStore::empty());
            roots.add_parsable_certificates(certificates.clone());
            ensure!(!roots.is_empty(), "{path:?} holds no certificate; give a PEM file");
            lenient(
                config,
                Some((
                    certificates,
                    WebPkiServerVerifier::builder_with_provider(roots.into(), provider).build()?,
                )),
            )
        }
        Trust::Any => lenient(config, None),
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

/// Always checks the handshake's signatures, so the server must hold its certificate's key.
#[derive(Debug)]
struct Lenient {
    algorithms: WebPkiSupportedAlgorithms,
    /// The file's certificates, and a verifier with them as its roots. Without them any certificate passes.
    listed: Option<(Vec<CertificateDer<'static>>, Arc<WebPkiServerVerifier>)>,
}

impl ServerCertVerifier for Lenient {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match &self.listed {
            // `openssl req -x509` marks a server's own certificate as an authority, which the usual rules refuse.
            Some((listed, usual)) if !listed.contains(certificate) => {
                usual.verify_server_cert(certificate, chain, name, ocsp, now)
            }
            _ => Ok(ServerCertVerified::assertion()),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
