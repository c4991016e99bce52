//! TLS for connections to a server: which certificates are trusted, and what to tell a user whose certificate is not.

use std::io;
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    AlertDescription, CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct, InconsistentKeys,
    RootCertStore, SignatureScheme,
};

use crate::advice::Advice;
use crate::rdb::{Error, Result};

/// The contents of PEM files.
#[derive(Clone, Default)]
pub(crate) struct TlsFiles {
    pub(crate) ca: Option<Vec<u8>>,
    pub(crate) certificate_and_key: Option<(Vec<u8>, Vec<u8>)>,
}

pub(super) struct Tls {
    config: ClientConfig,
    verifier: Verifier,
}

/// Verifies a chain as usual, but for any one of the names that a node goes by.
#[derive(Clone, Debug)]
struct Verifier {
    chains: Arc<WebPkiServerVerifier>,
    /// The certificates that the user has given to be trusted.
    given: Arc<[CertificateDer<'static>]>,
    other_names: Vec<ServerName<'static>>,
}

fn unusable(what: &str, why: impl std::fmt::Display) -> Error {
    Error::invalid(format!("{what} is not usable: {why}"))
}

fn certificates(what: &str, pem: &[u8]) -> Result<Vec<CertificateDer<'static>>> {
    let all: std::result::Result<Vec<CertificateDer<'static>>, _> = CertificateDer::pem_slice_iter(pem).collect();
    match all {
        Ok(all) if all.is_empty() => Err(unusable(what, "it has no certificate in PEM form")),
        all => all.map_err(|error| unusable(what, error)),
    }
}

fn client_identity(chain: &[u8], key: &[u8]) -> Result<SingleCertAndKey> {
    const KEY: &str = "the client's key";
    let key = PrivateKeyDer::from_pem_slice(key)
        .map_err(|_| unusable(KEY, "it has no key in PEM form, or only one that needs a passphrase"))?;
    let key = rustls::crypto::ring::sign::any_supported_type(&key).map_err(|error| unusable(KEY, error))?;
    let identity = CertifiedKey::new(certificates("the client's certificate", chain)?, key);
    // Any other error means that rustls cannot parse the certificate, as with X.509 version 1. The server judges that.
    if identity.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
        return Err(unusable(KEY, "it does not belong to the client's certificate"));
    }
    Ok(identity.into())
}

impl Tls {
    pub(super) fn new(files: &TlsFiles) -> Result<Self> {
        let given = files.ca.as_ref().map(|pem| certificates("the CA file", pem)).transpose()?;
        let mut roots = RootCertStore::empty();
        roots
            .add_parsable_certificates(given.clone().unwrap_or_else(|| rustls_native_certs::load_native_certs().certs));
        #[allow(deprecated, reason = "the other provider adds post-quantum ciphers, and minutes to the build")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let chains = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone()).build().map_err(
            |_| match given {
                Some(_) => unusable("the CA file", "none of its certificates can be read"),
                None => Error::invalid("this system trusts no certificate").advise(Advice::GiveCa),
            },
        )?;
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|error| unusable("TLS", error))?
            .with_webpki_verifier(chains.clone());
        let config = match &files.certificate_and_key {
            Some((chain, key)) => builder.with_client_cert_resolver(Arc::new(client_identity(chain, key)?)),
            None => builder.with_no_client_auth(),
        };
        Ok(Self {
            config,
            verifier: Verifier { chains, given: given.unwrap_or_default().into(), other_names: Vec::new() },
        })
    }

    /// Starts a session with a node whose certificate has to have one of these names or addresses.
    pub(super) fn start(&self, names: &[&str]) -> io::Result<ClientConnection> {
        let other_names: Vec<ServerName<'static>> =
            names.iter().filter_map(|name| ServerName::try_from(name.to_string()).ok()).collect();
        // Only a host name is sent in the greeting, and a proxy in front of the node may need one.
        let host_name = other_names.iter().find(|name| matches!(name, ServerName::DnsName(_)));
        let name = host_name.or(other_names.first()).cloned().ok_or(io::Error::other("its host name is not valid"))?;
        let mut config = self.config.clone();
        config.dangerous().set_certificate_verifier(Arc::new(Verifier { other_names, ..self.verifier.clone() }));
        ClientConnection::new(config.into(), name).map_err(io::Error::other)
    }
}

/// rustls passes on some errors of its certificate library without a type of their own.
fn is_other(error: &CertificateError, name: &str) -> bool {
    matches!(error, CertificateError::Other(inner) if format!("{inner:?}").contains(name))
}

fn is_for_another_name(error: &CertificateError) -> bool {
    matches!(error, CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. })
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> std::result::Result<ServerCertVerified, rustls::Error> {
        let verify =
            |name: &ServerName<'_>| self.chains.verify_server_cert(certificate, intermediates, name, ocsp, now);
        let verdict = verify(name);
        let Err(rustls::Error::InvalidCertificate(error)) = &verdict else { return verdict };
        // A user who gives the server's own certificate has named that very server. Its dates are checked before either
        // of these errors can arise, and the handshake proves that the server has its key.
        if self.given.contains(certificate) && (is_for_another_name(error) || is_other(error, "CaUsedAsEndEntity")) {
            return Ok(ServerCertVerified::assertion());
        }
        self.other_names.iter().map(verify).find(|verdict| verdict.is_ok()).unwrap_or(verdict)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> std::result::Result<HandshakeSignatureValid, rustls::Error> {
        self.chains.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> std::result::Result<HandshakeSignatureValid, rustls::Error> {
        self.chains.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.chains.supported_verify_schemes()
    }
}

/// Says what went wrong in a handshake, and what to change.
pub(super) fn describe(error: &rustls::Error) -> String {
    const REISSUE: &str = "have it issued again with the server's name in subjectAltName";
    match error {
        rustls::Error::InvalidCertificate(why) => match why {
            CertificateError::NotValidForNameContext { presented, .. } if presented.is_empty() => {
                format!("its certificate has a name only in the CN, which does not count; {REISSUE}")
            }
            _ if is_other(why, "UnsupportedCertVersion") => {
                format!("its certificate is of X.509 version 1, and so names no host; {REISSUE}")
            }
            _ if *why == CertificateError::UnknownIssuer || is_other(why, "CaUsedAsEndEntity") => {
                format!("its certificate is not from a trusted CA; {}", Advice::GiveCa)
            }
            _ => format!("its certificate is not accepted: {why}"),
        },
        rustls::Error::AlertReceived(AlertDescription::CertificateRequired) => {
            format!("it wants a client certificate; {}", Advice::GiveClientCertificate)
        }
        rustls::Error::AlertReceived(AlertDescription::UnknownCA | AlertDescription::BadCertificate) => {
            "it does not accept the client's certificate; give one from the CA that it trusts".into()
        }
        rustls::Error::InvalidMessage(_) => "it does not speak TLS; use redis:// and not rediss://".into(),
        _ => format!("TLS has failed: {error}"),
    }
}
