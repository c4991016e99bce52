//! Writing an object, which appears whole or not at all, and never over a version that we have not seen.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::azure::AzureAuthorizer;
use object_store::client::HttpRequest;
use object_store::multipart::{MultipartStore, PartId};
use object_store::{HeaderValue, ObjectMeta, ObjectStoreExt, PutMode, PutPayload, PutResult, UpdateVersion};

use super::bucket::{Client, Place, Service, is_web};
use super::errors::StoreError;
use super::network::wait_for;
use super::object::{version_in, version_of};
use super::transport::Amendment;
use crate::source::blob::Version;
use crate::sys::interrupt::Cleanup;

const SMALLEST_PART: u64 = 8 << 20;
const MOST_PARTS: u64 = 10_000;
/// The parts that are on their way take at most this much memory, unless one alone is larger.
const MOST_IN_FLIGHT: u64 = 32 << 20;
const NOT_IMPLEMENTED: u16 = 501;

/// The number of bytes that this process has uploaded, for a progress bar.
pub(crate) static SENT: LazyLock<Arc<AtomicU64>> = LazyLock::new(Arc::default);

type Result<T> = std::result::Result<T, StoreError>;

/// What was at a URL when we looked.
#[derive(Clone)]
pub(crate) enum Occupant {
    Nothing,
    /// We may write there, but may not look.
    Unknown,
    Object(ObjectMeta),
}

impl Occupant {
    pub(crate) fn version(&self) -> Option<Version> {
        if let Self::Object(meta) = self { Some(version_in(meta)) } else { None }
    }
}

fn place(url: &Path) -> Result<Place> {
    if is_web(url) {
        return Err(StoreError::Other("rdbfs writes to s3://, gs:// and az://, but not to a web server".into()));
    }
    Some(Place::in_bucket(url)?)
        .filter(|_| !super::is_prefix(url))
        .ok_or(StoreError::Other("it is a prefix, and not the name of an object".into()))
}

fn uploads(client: Client) -> object_store::Result<Arc<dyn MultipartStore>> {
    client.uploads.ok_or(object_store::Error::NotSupported { source: "uploads".into() })
}

async fn occupant_of(place: &Place) -> Result<Occupant> {
    match place.bucket.run(async |client| client.objects.head(&place.key).await).await {
        Ok(meta) => Ok(Occupant::Object(meta)),
        Err(StoreError::Missing) => Ok(Occupant::Nothing),
        Err(StoreError::Denied(_)) => Ok(Occupant::Unknown),
        Err(error) => Err(error),
    }
}

/// Asks the store itself, and not what has been remembered of it.
pub(crate) fn occupant(url: &Path) -> io::Result<Occupant> {
    let place = place(url)?;
    wait_for(occupant_of(&place))
}

/// Runs a request that may follow Ctrl-C, and so must not take long.
fn clean_up(request: impl Future<Output = Result<()>>) -> io::Result<()> {
    wait_for(async { tokio::time::timeout(Duration::from_secs(5), request).await.unwrap_or(Err(StoreError::Stalled)) })
}

pub(crate) fn remove(url: &Path) -> io::Result<()> {
    let place = place(url)?;
    let removed = clean_up(place.bucket.run(async |client| client.objects.delete(&place.key).await));
    super::forget_all();
    removed
}

/// An upload in parts. Unless it is completed, it is aborted, also on a signal, because the store charges for its parts.
struct PartedUpload {
    place: Place,
    id: String,
    is_completed: bool,
    _on_signal: Cleanup,
}

fn abort(place: &Place, id: &String) {
    let _ = clean_up(place.bucket.run(async |client| uploads(client)?.abort_multipart(&place.key, id).await));
}

impl Drop for PartedUpload {
    fn drop(&mut self) {
        if !self.is_completed {
            abort(&self.place, &self.id);
        }
    }
}

impl PartedUpload {
    fn begin(place: &Place) -> io::Result<Self> {
        let id = wait_for(place.bucket.run(async |client| uploads(client)?.create_multipart(&place.key).await))?;
        let doomed = (place.clone(), id.clone());
        let on_signal = Cleanup::new(move || abort(&doomed.0, &doomed.1));
        Ok(Self { place: place.clone(), id, is_completed: false, _on_signal: on_signal })
    }

    async fn send_parts(&self, file: &File, len: u64) -> Result<Vec<PartId>> {
        let (Place { bucket, key }, size) = (&self.place, SMALLEST_PART.max(len.div_ceil(MOST_PARTS)));
        let send = async |number: u64| {
            let part = read(file, number * size, size.min(len - number * size))?;
            let put = async |client| uploads(client)?.put_part(key, &self.id, number as usize, part.clone()).await;
            let id = bucket.run(put).await?;
            SENT.fetch_add(part.content_length() as u64, Ordering::Relaxed);
            Ok(id)
        };
        stream::iter(0..len.div_ceil(size))
            .map(send)
            .buffered((MOST_IN_FLIGHT / size).max(1) as usize)
            .try_collect()
            .await
    }

    /// `object_store` sends no condition with the request that completes an upload, so this adds one.
    async fn condition(&self, expected: &Occupant) -> Result<Option<Amendment>> {
        let (name, value) = match expected {
            Occupant::Object(meta) => ("if-match", meta.e_tag.as_deref().unwrap_or("*")),
            Occupant::Nothing | Occupant::Unknown => ("if-none-match", "*"),
        };
        let value = HeaderValue::try_from(value).map_err(|error| StoreError::Other(error.to_string()))?;
        let signer = match &self.place.bucket.service {
            Service::S3(_) => None,
            Service::Azure { store, account } => {
                let credential = store.credentials().get_credential().await;
                Some((credential.map_err(|error| StoreError::of_transport(&error))?, account.clone()))
            }
            Service::Google | Service::Web(_) => return Ok(None),
        };
        Ok(Some(Arc::new(move |request: &mut HttpRequest| {
            if request
                .uri()
                .query()
                .is_some_and(|query| query.contains("uploadId=") || query.contains("comp=blocklist"))
            {
                request.headers_mut().insert(name, value.clone());
                // Azure's key signs this header too.
                if let Some((credential, account)) =
                    signer.as_ref().filter(|_| request.headers().contains_key("authorization"))
                {
                    request.headers_mut().remove("authorization");
                    let _ = AzureAuthorizer::new(credential, account).try_authorize(request);
                }
            }
        })))
    }

    async fn complete(&self, parts: &[PartId], expected: Option<&Occupant>) -> Result<PutResult> {
        let amendment = match expected {
            Some(expected) => self.condition(expected).await?,
            None => None,
        };
        let complete =
            async |client| uploads(client)?.complete_multipart(&self.place.key, &self.id, parts.to_vec()).await;
        self.place.bucket.attempt(amendment, complete).await.0
    }
}

fn read(file: &File, offset: u64, len: u64) -> Result<PutPayload> {
    let mut bytes = vec![0; len as usize];
    file.read_exact_at(&mut bytes, offset).map_err(|error| StoreError::Other(error.to_string()))?;
    Ok(bytes.into())
}

async fn put_whole(place: &Place, payload: &PutPayload, expected: Option<&Occupant>) -> Result<PutResult> {
    let mode = match expected {
        None => PutMode::Overwrite,
        Some(Occupant::Nothing | Occupant::Unknown) => PutMode::Create,
        Some(Occupant::Object(meta)) => {
            PutMode::Update(UpdateVersion { e_tag: meta.e_tag.clone(), version: meta.version.clone() })
        }
    };
    place
        .bucket
        .run(async |client| client.objects.put_opts(&place.key, payload.clone(), mode.clone().into()).await)
        .await
}

/// Runs the request that makes an object appear. Some stores ignore or refuse its condition, so this looks just before.
async fn publish(
    place: &Place,
    expected: &Occupant,
    request: impl AsyncFn(Option<&Occupant>) -> Result<PutResult>,
) -> Result<PutResult> {
    let found = occupant_of(place).await?;
    if found.version().is_some() && found.version() != expected.version() {
        return Err(StoreError::Overtaken);
    }
    match request(Some(&found)).await {
        Err(StoreError::Status(NOT_IMPLEMENTED, _)) if !matches!(found, Occupant::Unknown) => request(None).await,
        Err(StoreError::Replaced) if matches!(found, Occupant::Unknown) => {
            Err(StoreError::Other("an object is there, and only a user who may read it can replace it".into()))
        }
        Err(StoreError::Replaced) => Err(StoreError::Overtaken),
        published => published,
    }
}

/// Fails if no object could be written at this URL. It starts an upload and aborts it, which changes nothing.
pub(crate) fn probe(url: &Path) -> io::Result<()> {
    PartedUpload::begin(&place(url)?).map(drop)
}

/// Uploads a file in place of what was `expected` there. Returns the new version, but without its time.
pub(crate) fn upload(file: &File, url: &Path, expected: &Occupant) -> io::Result<Version> {
    let (place, len) = (place(url)?, file.metadata()?.len());
    let written = if len <= SMALLEST_PART {
        let payload = read(file, 0, len)?;
        wait_for(publish(&place, expected, async |expected| put_whole(&place, &payload, expected).await))
    } else {
        let mut upload = PartedUpload::begin(&place)?;
        let parts = wait_for(upload.send_parts(file, len))?;
        let completed = wait_for(publish(&place, expected, async |expected| upload.complete(&parts, expected).await));
        upload.is_completed = completed.is_ok();
        completed
    };
    super::forget_all();
    Ok(version_of(written?.e_tag.as_deref(), len, 0))
}
