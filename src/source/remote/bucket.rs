//! A client for one bucket or one web address, and the place of an object in it.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use base64::Engine;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzure, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::http::HttpBuilder;
use object_store::multipart::MultipartStore;
use object_store::path::Path as Key;
use object_store::{HeaderValue, ObjectStore};
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use url::Url;

use super::aws::{self, variable};
use super::errors::StoreError;
use super::network::runtime;
use super::transport::{Amendment, Connector, Seen, client_options, observe, retries};
use crate::failure::HIDDEN_PASSWORD;

type Result<T> = std::result::Result<T, StoreError>;

/// When a client was made for a bucket, and how that went.
type Connected = (Instant, Result<Arc<Bucket>>);

#[derive(Clone)]
pub(super) struct Client {
    pub(super) objects: Arc<dyn ObjectStore>,
    /// A web server takes no uploads.
    pub(super) uploads: Option<Arc<dyn MultipartStore>>,
}

pub(super) enum Service {
    /// The builder makes the client again if the bucket turns out to be in another region.
    S3(Box<AmazonS3Builder>),
    Google,
    Azure {
        store: Arc<MicrosoftAzure>,
        account: String,
    },
    /// It adds the credentials that the URL had.
    Web(Option<Amendment>),
}

pub(super) struct Bucket {
    pub(super) service: Service,
    client: Mutex<Client>,
}

/// Where an object is, or a prefix.
#[derive(Clone)]
pub(super) struct Place {
    pub(super) bucket: Arc<Bucket>,
    pub(super) key: Key,
}

fn unusable(error: object_store::Error) -> StoreError {
    StoreError::Other(format!("the store's settings are not usable: {}", StoreError::of_transport(&error)))
}

fn client_of<S: ObjectStore + MultipartStore>(store: Arc<S>) -> Client {
    Client { objects: store.clone(), uploads: Some(store) }
}

/// Asks for the credentials before any request, so that their absence is not taken for a failure of the store.
fn check_credentials<T>(asked: impl Future<Output = object_store::Result<T>>, advice: &str) -> Result<()> {
    let runtime = runtime().map_err(|error| StoreError::Other(error.to_string()))?;
    runtime.block_on(asked).map(drop).map_err(|_| StoreError::NoCredentials(advice.into()))
}

fn is_true(setting: Option<String>) -> bool {
    setting.is_some_and(|value| value.eq_ignore_ascii_case("true"))
}

impl Bucket {
    fn s3(name: &str) -> Result<Self> {
        let builder = aws::builder()?.with_bucket_name(name).with_client_options(client_options(true)?);
        let builder = builder.with_retry(retries()).with_http_connector(Connector).with_disable_bulk_delete(true);
        let store = builder.clone().build().map_err(unusable)?;
        if !is_true(builder.get_config_value(&AmazonS3ConfigKey::SkipSignature)) {
            let advice = "set AWS_PROFILE or AWS_ACCESS_KEY_ID, or for a public bucket AWS_SKIP_SIGNATURE=true";
            check_credentials(store.credentials().get_credential(), advice)?;
        }
        Ok(Self { service: Service::S3(builder.into()), client: Mutex::new(client_of(store.into())) })
    }

    fn google(name: &str) -> Result<Self> {
        let builder =
            GoogleCloudStorageBuilder::from_env().with_bucket_name(name).with_client_options(client_options(true)?);
        let is_signed = !is_true(builder.get_config_value(&GoogleConfigKey::SkipSignature));
        let builder = builder.with_retry(retries()).with_http_connector(Connector).with_disable_bulk_delete(true);
        let store = builder.build().map_err(unusable)?;
        if is_signed {
            let advice = "set GOOGLE_APPLICATION_CREDENTIALS, or run `gcloud auth application-default login`";
            check_credentials(store.credentials().get_credential(), advice)?;
        }
        Ok(Self { service: Service::Google, client: Mutex::new(client_of(store.into())) })
    }

    fn azure(name: &str) -> Result<Self> {
        let mut builder =
            MicrosoftAzureBuilder::from_env().with_container_name(name).with_client_options(client_options(true)?);
        // These are the names that the `az` program uses.
        for (name, key) in
            [("AZURE_STORAGE_ACCOUNT", AzureConfigKey::AccountName), ("AZURE_STORAGE_KEY", AzureConfigKey::AccessKey)]
        {
            if let Some(value) = variable(name) {
                builder = builder.with_config(key, value);
            }
        }
        let account = builder.get_config_value(&AzureConfigKey::AccountName);
        let account = account.ok_or(StoreError::NoCredentials("set AZURE_STORAGE_ACCOUNT".into()))?;
        let is_signed = !is_true(builder.get_config_value(&AzureConfigKey::SkipSignature));
        let store = Arc::new(builder.with_retry(retries()).with_http_connector(Connector).build().map_err(unusable)?);
        if is_signed {
            let advice = "set AZURE_STORAGE_KEY, AZURE_STORAGE_SAS_TOKEN or AZURE_USE_AZURE_CLI=true";
            check_credentials(store.credentials().get_credential(), advice)?;
        }
        Ok(Self { client: Mutex::new(client_of(store.clone())), service: Service::Azure { store, account } })
    }

    pub(super) fn client(&self) -> Client {
        self.client.lock().clone()
    }

    /// Runs an operation, and returns its result with what its last request has brought.
    pub(super) async fn attempt<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        amendment: Option<Amendment>,
        operation: impl Fn(Client) -> F,
    ) -> (Result<T>, Seen) {
        let amendment = if let Service::Web(login) = &self.service { login.clone() } else { amendment };
        let (mut result, mut seen) = observe(amendment.clone(), operation(self.client())).await;
        let is_misdirected = matches!(seen.refusal, Some(StoreError::WrongRegion | StoreError::Status(301 | 400, _)));
        if let (Service::S3(builder), Some(region)) = (&self.service, &seen.region)
            && is_misdirected
            && region.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
            && let Ok(store) = builder.clone().with_region(region).build()
        {
            *self.client.lock() = client_of(store.into());
            (result, seen) = observe(amendment, operation(self.client())).await;
        }
        (result.map_err(|error| seen.refusal.take().unwrap_or_else(|| StoreError::of_transport(&error))), seen)
    }

    pub(super) async fn run<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        operation: impl Fn(Client) -> F,
    ) -> Result<T> {
        self.attempt(None, operation).await.0
    }
}

pub(super) fn is_web(url: &Path) -> bool {
    url.to_string_lossy().to_ascii_lowercase().starts_with("http")
}

impl Place {
    /// Finds the place of a URL such as `s3://bucket/key`. A bucket's client is made once.
    pub(super) fn in_bucket(url: &Path) -> Result<Self> {
        static BUCKETS: Mutex<BTreeMap<String, Connected>> = Mutex::new(BTreeMap::new());
        let malformed = || StoreError::Other("it is not a URL such as s3://BUCKET/KEY".into());
        let (scheme, rest) = url.to_str().and_then(|url| url.split_once("://")).ok_or_else(malformed)?;
        let (name, key) = rest.split_once('/').unwrap_or((rest, ""));
        if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || "._-$".contains(c)) {
            return Err(malformed());
        }
        if key.contains(&format!("?{HIDDEN_PASSWORD}")) {
            return Err(StoreError::Other(
                "only an https:// URL takes a query; give that one, or put the token into the environment".into(),
            ));
        }
        let key = Key::parse(key).map_err(|_| {
            StoreError::Other("its name has an empty part, a dot as a part, or a control character".into())
        })?;
        let connect = || match scheme {
            "s3" => Bucket::s3(name),
            "gs" => Bucket::google(name),
            _ => Bucket::azure(name),
        };
        let mut buckets = BUCKETS.lock();
        // A mount outlives a failure, such as that of a login which has expired.
        buckets.retain(|_, (time, bucket)| bucket.is_ok() || time.elapsed() < super::FRESH_FOR);
        let timed = || {
            let bucket = connect().map(Arc::new);
            (Instant::now(), bucket)
        };
        let bucket = buckets.entry(format!("{scheme}://{name}")).or_insert_with(timed).1.clone()?;
        Ok(Self { bucket, key })
    }

    /// Each web address gets a store of its own, so that it is requested exactly as it was given.
    pub(super) fn on_web(mut url: Url) -> Result<Self> {
        let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let encoded = base64::engine::general_purpose::STANDARD.encode(percent_decode_str(&login).collect::<Vec<u8>>());
        let header = HeaderValue::try_from(format!("Basic {encoded}")).ok().filter(|_| login != ":");
        let amendment = header.map(|header| {
            Arc::new(move |request: &mut object_store::client::HttpRequest| {
                drop(request.headers_mut().insert("authorization", header.clone()))
            }) as Amendment
        });
        let _ = (url.set_username(""), url.set_password(None));
        let builder = HttpBuilder::new().with_client_options(client_options(url.scheme() == "http")?).with_url(url);
        let store = builder.with_retry(retries()).with_http_connector(Connector).build().map_err(unusable)?;
        let client = Mutex::new(Client { objects: Arc::new(store), uploads: None });
        Ok(Self { bucket: Arc::new(Bucket { service: Service::Web(amendment), client }), key: Key::default() })
    }
}
