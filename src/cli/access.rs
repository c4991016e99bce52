//! The arguments that say how to reach a server, and copying one with them.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::TypedValueParser;
use clap::{Args, ValueEnum};

use super::input::local_path;
use super::selectors::read_text;
use super::terminal::InputProgress;
use crate::failure::{Failure, Result};
use crate::server::access::{AccessOptions, ServerAccess};
use crate::server::copy::{Copier, CopyOptions, Via, Wanted};
use crate::server::rate_limiter::Rate;
use crate::server::tls::TlsFiles;
use crate::source::location::Location;
use crate::source::{live, remote, secrets};
use crate::text::scalar::utf8_text;

/// The size limit for a password file or a certificate file.
const LONGEST_FILE: u64 = 16 << 20;
const HEADING: &str = "Servers";

#[derive(Clone, Copy, ValueEnum)]
enum Way {
    /// A true snapshot, as a replica gets it
    Sync,
    /// Key by key, with SCAN and DUMP
    Scan,
}

#[derive(Args, Clone, Default)]
pub(crate) struct ServerArguments {
    /// How to read a server [default: sync if that cannot harm it, or else scan]
    #[arg(long, value_enum, value_name = "WAY", help_heading = HEADING)]
    via: Option<Way>,
    /// Read or write no more than this in a second: keys, such as 5000, or bytes, such as 20MB
    #[arg(long, help_heading = HEADING)]
    pub(crate) rate: Option<Rate>,
    /// Wait this long for an answer from a server or a store, and try a node that fails for this long [default: 30]
    #[arg(long, value_name = "SECONDS", help_heading = HEADING, value_parser = timeout())]
    timeout: Option<u64>,
    /// The ACL user, in place of that in the URL
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    user: Option<String>,
    /// Take the password from this file's first line, and not from the URL or $REDISCLI_AUTH
    #[arg(long, value_name = "FILE", help_heading = HEADING, value_parser = local_path())]
    password_file: Option<PathBuf>,
    /// Trust the certificates in this PEM file, and not the system's
    #[arg(long, value_name = "FILE", help_heading = HEADING, visible_alias = "cacert", value_parser = local_path())]
    tls_ca: Option<PathBuf>,
    /// Show this client certificate
    #[arg(long, value_name = "FILE", help_heading = HEADING, requires = "tls_key", value_parser = local_path())]
    tls_cert: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, value_name = "FILE", help_heading = HEADING, requires = "tls_cert", value_parser = local_path())]
    tls_key: Option<PathBuf>,
    /// If the URL is of a Sentinel that watches several primaries, take this one
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    primary: Option<String>,
    /// What the files hold. They are read only once, because they may be pipes.
    #[arg(skip)]
    loaded: std::sync::OnceLock<AccessOptions>,
}

/// For a command that reads stores, but no servers.
#[derive(Args)]
pub(crate) struct StoreArguments {
    /// Wait this long for an answer from a store [default: 30]
    #[arg(long, value_name = "SECONDS", value_parser = timeout())]
    timeout: Option<u64>,
}

/// The time also applies to object stores, whose clients belong to the whole process.
fn timeout() -> impl TypedValueParser<Value = u64> {
    clap::value_parser!(u64).range(1..=86_400).map(|seconds: u64| {
        remote::set_patience(Duration::from_secs(seconds));
        seconds
    })
}

fn read_password(path: &Path) -> Result<String> {
    let file = read_text(path, LONGEST_FILE)?;
    let text = utf8_text(&file).ok().and_then(|text| String::from_utf8(text.into()).ok());
    match text.as_deref().and_then(|text| text.lines().next()).filter(|line| !line.is_empty()) {
        Some(line) => Ok(line.into()),
        None => Err(Failure::usage(format!("the first line of {} is no password", path.display()))),
    }
}

impl ServerArguments {
    pub(crate) fn patience(&self) -> Duration {
        Duration::from_secs(self.timeout.unwrap_or(30))
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.password_file, &self.tls_ca, &self.tls_cert, &self.tls_key].into_iter().flatten()
    }

    fn load(&self) -> Result<&AccessOptions> {
        if let Some(loaded) = self.loaded.get() {
            return Ok(loaded);
        }
        let read = |path: &Option<PathBuf>| path.as_deref().map(|path| read_text(path, LONGEST_FILE)).transpose();
        let options = AccessOptions {
            user: self.user.clone(),
            password: self.password_file.as_deref().map(read_password).transpose()?,
            tls: TlsFiles {
                ca: read(&self.tls_ca)?,
                certificate_and_key: read(&self.tls_cert)?.zip(read(&self.tls_key)?),
            },
            primary_name: self.primary.clone(),
        };
        Ok(self.loaded.get_or_init(|| options))
    }

    pub(crate) fn access(&self, url: &str) -> Result<ServerAccess> {
        let access = ServerAccess::new(url, self.load()?).map_err(|error| Failure::usage(error.to_string()))?;
        // Whoever gives these files expects the connection to be private.
        if (self.tls_ca.is_some() || self.tls_cert.is_some()) && !access.uses_tls() {
            return Err(Failure::usage("the TLS files need a URL that starts with rediss://"));
        }
        Ok(access)
    }

    pub(crate) fn copy_options(&self, wanted: Wanted) -> Result<CopyOptions> {
        let via = match self.via {
            Some(Way::Sync) if self.rate.is_some() => {
                return Err(Failure::usage(
                    "--rate cannot go with --via sync, because a slow snapshot strains the server more",
                ));
            }
            Some(Way::Sync) => Some(Via::Sync),
            Some(Way::Scan) => Some(Via::Scan),
            None => None,
        };
        Ok(CopyOptions { via, rate: self.rate, patience: self.patience(), wanted })
    }

    /// Copies what is wanted of a server into temporary files, behind a progress bar.
    pub(crate) fn copy(&self, url: &Path, wanted: Wanted) -> Result<Location> {
        let (access, options) = (self.access(&secrets::reveal(url))?, self.copy_options(wanted)?);
        let copier = Copier::new(&access, &options)?;
        let _watch = InputProgress::counting("copying", copier.progress.clone());
        live::copy(url, copier)
    }
}
