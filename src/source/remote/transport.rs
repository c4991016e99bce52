//! A layer between `object_store` and its HTTP client, for the few things that its interface hides.
//!
//! It shows the status of a failed request, hands over a whole body that came in place of a range, and lets the caller add a
//! header. Signing, retries and credentials stay with `object_store`.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService, ReqwestConnector,
};
use object_store::{BackoffConfig, Certificate, ClientOptions, RetryConfig};
use parking_lot::Mutex;

use super::errors::StoreError;
use super::network::patience;

/// An upload gets one more second for each of this many bytes.
const SLOWEST_UPLOAD: usize = 32 << 10;
const LONGEST_ERROR: usize = 16 << 10;

pub(super) type Amendment = Arc<dyn Fn(&mut HttpRequest) + Send + Sync>;

/// What the last request of one operation has brought.
#[derive(Default)]
pub(super) struct Seen {
    pub(super) refusal: Option<StoreError>,
    /// The region that the store has named for the bucket.
    pub(super) region: Option<String>,
    /// The response, if the server has ignored the range.
    pub(super) whole: Option<HttpResponse>,
}

struct Operation {
    amendment: Option<Amendment>,
    seen: Mutex<Seen>,
}

tokio::task_local! {
    static OPERATION: Arc<Operation>;
}

/// Runs an operation of `object_store`, and returns what its last request has brought.
pub(super) async fn observe<T>(amendment: Option<Amendment>, work: impl Future<Output = T>) -> (T, Seen) {
    let operation = Arc::new(Operation { amendment, seen: Mutex::default() });
    let result = OPERATION.scope(operation.clone(), work).await;
    (result, std::mem::take(&mut *operation.seen.lock()))
}

pub(super) fn retries() -> RetryConfig {
    let backoff = BackoffConfig { max_backoff: Duration::from_secs(2), ..BackoffConfig::default() };
    RetryConfig { backoff, max_retries: 10, retry_timeout: patience() * 3 / 2 }
}

pub(super) fn client_options(allows_http: bool) -> Result<ClientOptions, StoreError> {
    let mut options = ClientOptions::new().with_allow_http(allows_http).with_timeout_disabled();
    if let Some(path) = std::env::var_os("AWS_CA_BUNDLE").filter(|path| !path.is_empty()) {
        let bundle = std::fs::read(path).ok().and_then(|pem| Certificate::from_pem_bundle(&pem).ok());
        for certificate in bundle.ok_or(StoreError::Other("AWS_CA_BUNDLE names no file of certificates".into()))? {
            options = options.with_root_certificate(certificate);
        }
    }
    Ok(options)
}

#[derive(Debug)]
pub(super) struct Connector;

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Observer(options.clone())))
    }
}

#[derive(Debug)]
struct Observer(ClientOptions);

/// Returns a shared client, because making one reads all the system's certificates, and it keeps connections open.
fn client(options: &ClientOptions) -> Result<HttpClient, HttpError> {
    static CLIENTS: Mutex<BTreeMap<String, HttpClient>> = Mutex::new(BTreeMap::new());
    let (mut clients, key) = (CLIENTS.lock(), format!("{options:?}"));
    if let Some(client) = clients.get(&key) {
        return Ok(client.clone());
    }
    let made = ReqwestConnector::default().connect(options);
    Ok(clients
        .entry(key)
        .or_insert(made.map_err(|error| HttpError::new(HttpErrorKind::InvalidRequest, error))?)
        .clone())
}

pub(super) fn header<'r>(response: &'r HttpResponse, name: &str) -> Option<&'r str> {
    response.headers().get(name)?.to_str().ok()
}

/// Returns the `Code` in the XML of an error.
fn code_in(body: &[u8]) -> Option<String> {
    let rest = &body[memchr::memmem::find(body, b"<Code>")? + "<Code>".len()..];
    Some(rest.iter().take(64).take_while(|byte| byte.is_ascii_alphanumeric()).map(|byte| char::from(*byte)).collect())
}

async fn note_refusal(response: HttpResponse, operation: &Operation) -> HttpResponse {
    let region = header(&response, "x-amz-bucket-region").map(String::from);
    let (parts, body) = response.into_parts();
    let (mut start, mut pieces) = (Vec::new(), body.bytes_stream());
    while start.len() < LONGEST_ERROR
        && let Ok(Some(Ok(piece))) = tokio::time::timeout(patience(), pieces.next()).await
    {
        start.extend_from_slice(&piece);
    }
    let code = code_in(&start).unwrap_or(parts.status.canonical_reason().unwrap_or_default().into());
    *operation.seen.lock() =
        Seen { refusal: Some(StoreError::of_status(parts.status.as_u16(), &code)), region, whole: None };
    HttpResponse::from_parts(parts, start.into())
}

impl Observer {
    async fn send(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        if request.method().is_safe() {
            return client(&self.0.clone().with_read_timeout(patience()))?.execute(request).await;
        }
        // A store is silent while it receives a body, and may take long to join the parts of an upload.
        let allowed = patience() + Duration::from_secs((request.body().content_length() / SLOWEST_UPLOAD) as u64);
        let client = client(&self.0.clone().with_read_timeout(20 * patience() + Duration::from_secs(600)))?;
        let timed_out = |_| HttpError::new(HttpErrorKind::Timeout, io::Error::from(io::ErrorKind::TimedOut));
        tokio::time::timeout(allowed, client.execute(request)).await.map_err(timed_out)?
    }
}

#[async_trait::async_trait]
impl HttpService for Observer {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let Ok(operation) = OPERATION.try_with(Arc::clone) else { return self.send(request).await };
        *operation.seen.lock() = Seen::default();
        if let Some(amend) = &operation.amendment {
            amend(&mut request);
        }
        let is_ranged = request.headers().contains_key("range");
        let response = self.send(request).await?;
        if !response.status().is_success() {
            return Ok(note_refusal(response, &operation).await);
        }
        if is_ranged && response.status() == 200 {
            operation.seen.lock().whole = Some(response);
            return Err(HttpError::new(HttpErrorKind::Decode, io::Error::other("the server has ignored a range")));
        }
        Ok(response)
    }
}
