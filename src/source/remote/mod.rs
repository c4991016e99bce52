//! Object stores and web servers as a source. An object is a file, and a prefix is a directory.
//!
//! Every request takes tens of milliseconds, and the layers above ask the same questions several times. So listings and
//! opened objects are remembered for a few seconds.

mod aws;
mod bucket;
mod errors;
mod network;
mod object;
pub(crate) mod outages;
mod pieces;
mod transport;
pub(crate) mod upload;

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, TryStreamExt};
use object_store::ObjectMeta;
use parking_lot::Mutex;
use url::Url;

use super::blob::{Blob, Version};
use super::secrets;
use super::storage::{Content, EntryKind, MOST_ENTRIES, Stat, Storage, StorageKind};
use crate::failure::HIDDEN_PASSWORD;
use bucket::{Place, is_web};
pub(crate) use errors::StoreError;
pub(crate) use network::set_patience;
use object::{End, Opened};

/// This many requests may run side by side, for work that mostly waits for them.
pub(crate) const REQUESTS_AT_ONCE: usize = 32;
const FRESH_FOR: Duration = Duration::from_secs(5);

/// All objects below a prefix, by their URLs.
type Listing = BTreeMap<PathBuf, Version>;

#[derive(Clone)]
enum Known {
    Blob(Arc<dyn Blob>),
    /// A body that can be read once, until someone has taken it.
    Once(Arc<Mutex<Option<Box<dyn Read + Send>>>>),
    Absent(StoreError),
}

/// Answers by their URLs, each with the time at which it came.
struct Recent<T>(Mutex<BTreeMap<PathBuf, (Instant, T)>>);

impl<T: Clone> Recent<T> {
    fn get(&self, url: &Path) -> Option<T> {
        self.0.lock().get(url).filter(|(time, _)| time.elapsed() < FRESH_FOR).map(|(_, answer)| answer.clone())
    }

    fn put(&self, url: &Path, answer: T) -> T {
        let mut answers = self.0.lock();
        answers.retain(|_, (time, _)| time.elapsed() < FRESH_FOR);
        answers.insert(url.into(), (Instant::now(), answer.clone()));
        answer
    }
}

static LISTINGS: Recent<Arc<Listing>> = Recent(Mutex::new(BTreeMap::new()));
static OBJECTS: Recent<Known> = Recent(Mutex::new(BTreeMap::new()));

/// Call this after writing to a store.
fn forget_all() {
    LISTINGS.0.lock().clear();
    OBJECTS.0.lock().clear();
}

pub(crate) struct Remote {
    /// The path that the user has named, without its secrets.
    named: PathBuf,
}

fn below<'l>(listing: &'l Listing, prefix: &'l Path) -> impl Iterator<Item = &'l PathBuf> {
    let after = listing.range::<Path, _>((Bound::Excluded(prefix), Bound::Unbounded));
    after.map(|(url, _)| url).take_while(move |url| url.starts_with(prefix))
}

fn stat_in(listing: &Listing, url: &Path) -> io::Result<Stat> {
    match listing.get(url) {
        _ if below(listing, url).next().is_some() => {
            Ok(Stat { kind: EntryKind::Directory, version: Version::default() })
        }
        Some(version) => Ok(Stat { kind: EntryKind::File, version: *version }),
        None => Err(StoreError::Missing.into()),
    }
}

fn known_listing(url: &Path) -> Option<Arc<Listing>> {
    url.ancestors().find_map(|prefix| LISTINGS.get(prefix))
}

/// Whether a URL cannot be that of an object, because it ends in a slash or names only a bucket.
pub(crate) fn is_prefix(url: &Path) -> bool {
    url.to_str().is_some_and(|url| url.ends_with('/') || url.matches('/').count() == 2)
}

impl Remote {
    pub(crate) fn new(named: &Path) -> Self {
        Self { named: named.into() }
    }

    fn place(&self, url: &Path) -> Result<Place, StoreError> {
        if !is_web(url) {
            return Place::in_bucket(url);
        }
        let parse = |text: &str| Url::parse(text).map_err(|_| StoreError::Other("it is not a valid URL".into()));
        let named = parse(&secrets::reveal(&self.named))?;
        if url == self.named {
            return Place::on_web(named);
        }
        let mut other = parse(&url.to_string_lossy())?;
        // A presigned URL is good for its own object only, which may be an archive around the path that was named.
        if other.origin() != named.origin() || (named.query().is_some() && !self.named.starts_with(url)) {
            return Err(StoreError::Missing);
        }
        other.set_query(named.query());
        let _ = (other.set_username(named.username()), other.set_password(named.password()));
        Place::on_web(other)
    }

    fn listing(&self, prefix: &Path) -> io::Result<Arc<Listing>> {
        if is_web(prefix) {
            return Err(io::Error::new(
                io::ErrorKind::Unsupported,
                "a web server cannot list a directory; give the URL of a file",
            ));
        }
        if let Some(listing) = known_listing(prefix) {
            return Ok(listing);
        }
        let place = self.place(prefix)?;
        let list = |client: bucket::Client| client.objects.list(Some(&place.key)).take(MOST_ENTRIES + 1).try_collect();
        let objects: Vec<ObjectMeta> = network::wait_for(place.bucket.run(list))?;
        if objects.len() > MOST_ENTRIES {
            return Err(io::Error::other(format!("it is a prefix with more than {MOST_ENTRIES} objects")));
        }
        let entry = |meta: &ObjectMeta| {
            let name: PathBuf = meta.location.prefix_match(&place.key)?.map(|part| part.as_ref().to_owned()).collect();
            Some((prefix.join(name), object::version_in(meta)))
        };
        Ok(LISTINGS.put(prefix, Arc::new(objects.iter().filter_map(entry).collect())))
    }

    fn known(&self, url: &Path, end: End) -> io::Result<Known> {
        if known_listing(url).is_some_and(|listing| !listing.contains_key(url)) {
            return Ok(Known::Absent(StoreError::Missing));
        }
        match OBJECTS.get(url) {
            Some(Known::Once(body)) if body.lock().is_none() => {}
            Some(known) => return Ok(known),
            None => {}
        }
        let known = match self
            .place(url)
            .map_err(io::Error::from)
            .and_then(|place| object::open(place, &url.to_string_lossy(), end))
        {
            Ok(Opened::Blob(blob)) => Known::Blob(blob),
            Ok(Opened::Once(body)) => Known::Once(Arc::new(Mutex::new(Some(body)))),
            Err(error) => Known::Absent(StoreError::behind(&error).cloned().ok_or(error)?),
        };
        Ok(OBJECTS.put(url, known))
    }
}

impl Storage for Remote {
    fn stat(&self, url: &Path) -> io::Result<Stat> {
        if url.ends_with(HIDDEN_PASSWORD) {
            let why =
                "it is not a valid URL; only https:// takes a password, in which / ? # @ and % are written as %XX";
            return Err(StoreError::Other(why.into()).into());
        }
        if let Some(listing) = known_listing(url) {
            return stat_in(&listing, url);
        }
        if is_prefix(url) {
            return stat_in(&*self.listing(url)?, url);
        }
        match self.known(url, End::Start)? {
            Known::Blob(blob) => Ok(Stat { kind: EntryKind::File, version: blob.version()? }),
            Known::Once(_) => Ok(Stat { kind: EntryKind::Pipe, version: Version::default() }),
            Known::Absent(why @ (StoreError::Missing | StoreError::Denied(_))) if !is_web(url) => {
                match self.listing(url) {
                    Ok(listing) => stat_in(&listing, url).map_err(|_| why.into()),
                    Err(error) if why == StoreError::Missing => Err(error),
                    Err(_) => Err(why.into()),
                }
            }
            Known::Absent(why) => Err(why.into()),
        }
    }

    fn list(&self, prefix: &Path, limit: usize) -> io::Result<Vec<PathBuf>> {
        let listing = self.listing(prefix)?;
        if stat_in(&listing, prefix).is_ok_and(|stat| stat.kind == EntryKind::File) {
            return Err(io::ErrorKind::NotADirectory.into());
        }
        let names = below(&listing, prefix).filter_map(|url| url.strip_prefix(prefix).ok()?.iter().next());
        let mut entries: Vec<PathBuf> = names.map(|name| prefix.join(name)).collect();
        entries.dedup();
        entries.truncate(limit);
        Ok(entries)
    }

    fn open(&self, url: &Path) -> io::Result<Content> {
        if is_prefix(url) {
            self.listing(url)?;
            return Err(StoreError::Missing.into());
        }
        match self.known(url, End::Start)? {
            Known::Blob(blob) => Ok(Content::Blob(blob)),
            Known::Once(body) => {
                body.lock().take().map(Content::Pipe).ok_or(io::Error::other("it can be read only once"))
            }
            Known::Absent(why) => Err(why.into()),
        }
    }

    fn open_index(&self, url: &Path, _dump: &dyn Blob) -> io::Result<Arc<dyn Blob>> {
        match self.known(url, End::Last)? {
            Known::Blob(blob) => Ok(blob),
            // A user who may not list the bucket is denied what does not exist.
            Known::Absent(StoreError::Denied(_)) | Known::Once(_) => Err(StoreError::Missing.into()),
            Known::Absent(why) => Err(why.into()),
        }
    }

    fn kind(&self) -> StorageKind {
        StorageKind::Remote
    }
}
