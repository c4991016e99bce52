//! Setting up a client for S3 from the environment, or from a profile of the `aws` program.

use std::io;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;

use object_store::CredentialProvider;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, AwsCredential};
use parking_lot::Mutex;
use serde::Deserialize;

use super::errors::StoreError;
use crate::sys::thread;
use crate::text::time;

/// Credentials are renewed this many milliseconds before they expire.
const RENEW_BEFORE: i64 = 5 * 60_000;

const NO_PROGRAM: &str = "a profile needs the `aws` program";
const NO_KEYS: &str = "the profile has no keys of its own, and anything else needs version 2.9 of the `aws` program";

pub(super) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Runs `aws configure`, and returns what it prints.
fn configure(words: &[&str]) -> Result<String, String> {
    let output = Command::new("aws").arg("configure").args(words).stdin(Stdio::null()).output();
    let output = output.map_err(|error| format!("{NO_PROGRAM}: {error}"))?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        return Err(format!("`aws` says: {}", said.lines().rfind(|line| !line.trim().is_empty()).unwrap_or_default()));
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim().into())
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Exported {
    access_key_id: String,
    secret_access_key: String,
    session_token: Option<String>,
    expiration: Option<String>,
}

/// The credentials of a profile, with the time at which to ask for them again. A mount outlives those of SSO.
#[derive(Debug)]
struct Profile(Arc<Mutex<(Arc<AwsCredential>, i64)>>);

/// Version 1 of the program cannot export credentials, but it can show the keys that a profile has itself.
fn stored_keys() -> Option<AwsCredential> {
    let get = |name: &str| configure(&["get", name]).ok();
    Some(AwsCredential {
        key_id: get("aws_access_key_id")?,
        secret_key: get("aws_secret_access_key")?,
        token: get("aws_session_token"),
    })
}

fn export() -> Result<(Arc<AwsCredential>, i64), String> {
    let printed = match configure(&["export-credentials"]) {
        Err(why) if why.contains("add-model") => {
            return Ok((Arc::new(stored_keys().ok_or(NO_KEYS)?), i64::MAX));
        }
        printed => printed?,
    };
    let exported: Exported =
        serde_json::from_str(&printed).map_err(|_| "`aws configure export-credentials` has printed no credentials")?;
    let expires = exported.expiration.and_then(|text| time::parse_moment(&text).ok());
    // Do not run the program for every request while it still gives the old credentials.
    let renewal = expires.map_or(i64::MAX, |ms| (ms - RENEW_BEFORE).max(ms.min(time::now_ms() + 30_000)));
    let Exported { access_key_id: key_id, secret_access_key: secret_key, session_token: token, .. } = exported;
    Ok((Arc::new(AwsCredential { key_id, secret_key, token }), renewal))
}

#[async_trait::async_trait]
impl CredentialProvider for Profile {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let latest = self.0.clone();
        let renew_if_due = move || {
            let mut latest = latest.lock();
            if time::now_ms() >= latest.1 {
                *latest = export()?;
            }
            Ok::<Arc<AwsCredential>, String>(latest.0.clone())
        };
        let renewed = tokio::task::spawn_blocking(renew_if_due).await?;
        renewed.map_err(|why| object_store::Error::Generic { store: "S3", source: io::Error::other(why).into() })
    }
}

fn has_profile_files() -> bool {
    let in_home = |name: &str| Some(PathBuf::from(variable("HOME")?).join(".aws").join(name));
    let files = [("AWS_SHARED_CREDENTIALS_FILE", "credentials"), ("AWS_CONFIG_FILE", "config")];
    files
        .iter()
        .filter_map(|(name, usual)| variable(name).map(PathBuf::from).or(in_home(usual)))
        .any(|file| file.exists())
}

/// Adds the profile's credentials, and its region and endpoint unless the environment names those.
fn with_profile(mut builder: AmazonS3Builder) -> Result<AmazonS3Builder, String> {
    let settings = vec![(AmazonS3ConfigKey::Region, "region"), (AmazonS3ConfigKey::Endpoint, "endpoint_url")];
    let credentials = export()?;
    let read = |(key, name): (AmazonS3ConfigKey, &str)| (key, configure(&["get", name]).ok());
    for (key, value) in thread::map_in_parallel("aws", 2, settings, read, &mut |_| {}) {
        if let Some(value) = value.filter(|value| !value.is_empty() && builder.get_config_value(&key).is_none()) {
            builder = builder.with_config(key, value);
        }
    }
    Ok(builder.with_credentials(Arc::new(Profile(Arc::new(Mutex::new(credentials))))))
}

pub(super) fn builder() -> Result<AmazonS3Builder, StoreError> {
    let builder = AmazonS3Builder::from_env();
    let has = |names: &[&str]| names.iter().any(|name| variable(name).is_some());
    let is_set = |name: &str| variable(name).is_some_and(|value| value.eq_ignore_ascii_case("true"));
    if has(&["AWS_ACCESS_KEY_ID"]) || is_set("AWS_SKIP_SIGNATURE") {
        return Ok(builder);
    }
    if has(&["AWS_PROFILE"]) {
        return with_profile(builder).map_err(StoreError::NoCredentials);
    }
    if has(&[
        "AWS_WEB_IDENTITY_TOKEN_FILE",
        "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
        "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
    ]) {
        return Ok(builder);
    }
    if has_profile_files() {
        match with_profile(builder.clone()) {
            // A profile whose login has expired must not give way to another identity.
            Err(why) if [NO_PROGRAM, NO_KEYS, "no credentials found"].iter().any(|absence| why.contains(absence)) => {}
            found => return found.map_err(StoreError::NoCredentials),
        }
    }
    // All that is left is the machine's metadata service. Without it, a public bucket can still be read.
    if is_set("AWS_EC2_METADATA_DISABLED") {
        return Ok(builder.with_skip_signature(true));
    }
    Ok(variable("AWS_EC2_METADATA_SERVICE_ENDPOINT").into_iter().fold(builder, AmazonS3Builder::with_metadata_endpoint))
}
