//! Rule files on disk.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use async_trait::async_trait;
use nightbell_rules::MAX_FILE_BYTES;
use nightbell_store::Commit;

use super::{ListedFile, RuleSource, SourceFile, absence, covers, ensure_writable, has_rule_extension, is_hidden};
use crate::Error;
use crate::group_id::digest;

/// A file changed more recently than this could change again without its time showing it.
const CLOCK_GRAIN: Duration = Duration::from_secs(3);

/// One file, or every rule file below a folder.
#[derive(Clone)]
pub struct FolderSource {
    root: String,
    /// Stamps are digests, so that two machines agree on them. This saves reading unchanged files to get them.
    stamps: Arc<Mutex<HashMap<String, (Fingerprint, String)>>>,
}

/// Tools can set a file's time of modification, as `rsync -t` and Nix do. They cannot set its time of change.
#[derive(Clone, PartialEq, Eq)]
struct Fingerprint {
    length: u64,
    changed: SystemTime,
    device_and_inode: (u64, u64),
}

fn failed(path: impl AsRef<Path>, error: &io::Error) -> Error {
    Error::Source(format!("{}: {error}", path.as_ref().display()))
}

impl FolderSource {
    /// Links are not resolved, so a link that is pointed at a new release keeps its files' names and their state.
    pub fn new(path: &Path) -> Result<Self, Error> {
        let absolute = std::path::absolute(path).map_err(|error| failed(path, &error))?;
        let mut root = PathBuf::new();
        for part in absolute.components() {
            match part {
                Component::ParentDir if !root.is_symlink() => _ = root.pop(),
                part => root.push(part),
            }
        }
        Ok(Self { root: name_of(&root)?, stamps: Arc::default() })
    }

    fn list_now(&self) -> Result<Vec<ListedFile>, Error> {
        let root = Path::new(&self.root);
        let mut paths = Vec::new();
        if fs::metadata(root).map_err(|error| failed(root, &error))?.is_dir() {
            walk(root, &mut Vec::new(), &mut paths)?;
        } else {
            paths.push(self.root.clone());
        }
        paths.sort();
        let mut stamps = self.stamps.lock().unwrap_or_else(PoisonError::into_inner);
        let mut known = std::mem::take(&mut *stamps);
        let mut stamp = |name: &String| {
            let fingerprint = fingerprint(name);
            let stamp = match known.remove(name) {
                Some((seen, stamp)) if Some(&seen) == fingerprint.as_ref() => stamp,
                // An unreadable file stays in the list, so it is reported and not taken for deleted.
                _ => read(name).ok().flatten()?.stamp,
            };
            stamps.extend(fingerprint.map(|fingerprint| (name.clone(), (fingerprint, stamp.clone()))));
            Some(stamp)
        };
        Ok(paths.into_iter().map(|name| ListedFile { stamp: stamp(&name).unwrap_or_default(), name }).collect())
    }

    fn replace_now(&self, name: &str, expected: Option<&str>, bytes: Option<&[u8]>) -> io::Result<Commit> {
        let lock = File::open(if name == self.root {
            Path::new(name).parent().unwrap_or(name.as_ref())
        } else {
            self.root.as_ref()
        })?;
        lock.lock()?;
        if read(name)?.as_ref().map(|file| file.stamp.as_str()) != expected {
            return Ok(Commit::Conflict);
        }
        let path = Path::new(name);
        match bytes {
            Some(bytes) => {
                fs::create_dir_all(path.parent().unwrap_or(path))?;
                let scratch = path.with_file_name(".nightbell-write");
                let mut file = File::create(&scratch)?;
                file.write_all(bytes)?;
                file.sync_all()?;
                fs::rename(&scratch, path)?;
            }
            None if expected.is_some() => fs::remove_file(path)?,
            None => {}
        }
        Ok(Commit::Written)
    }
}

fn name_of(path: &Path) -> Result<String, Error> {
    let name = path.to_str().ok_or_else(|| Error::Source(format!("{}: the name is not UTF-8", path.display())));
    name.map(str::to_owned)
}

fn fingerprint(name: &str) -> Option<Fingerprint> {
    let metadata = fs::metadata(name).ok()?;
    let changed = UNIX_EPOCH + Duration::new(metadata.ctime().try_into().ok()?, metadata.ctime_nsec().try_into().ok()?);
    let fingerprint =
        Fingerprint { length: metadata.len(), changed, device_and_inode: (metadata.dev(), metadata.ino()) };
    changed.elapsed().is_ok_and(|age| age > CLOCK_GRAIN).then_some(fingerprint)
}

fn walk(folder: &Path, ancestors: &mut Vec<PathBuf>, found: &mut Vec<String>) -> Result<(), Error> {
    let unreadable = |error: io::Error| failed(folder, &error);
    let real = folder.canonicalize().map_err(unreadable)?;
    if ancestors.contains(&real) {
        return Ok(());
    }
    ancestors.push(real);
    for entry in fs::read_dir(folder).map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let (path, name) = (entry.path(), entry.file_name());
        if is_hidden(&name.to_string_lossy()) {
            continue;
        }
        if path.is_dir() {
            walk(&path, ancestors, found)?;
        } else if has_rule_extension(&name.to_string_lossy()) {
            found.push(name_of(&path)?);
        }
    }
    ancestors.pop();
    Ok(())
}

fn read(name: &str) -> io::Result<Option<SourceFile>> {
    let file = match File::open(name) {
        // A dangling link is a file that cannot be read, not one that was deleted.
        Err(error) if error.kind() == io::ErrorKind::NotFound && !Path::new(name).is_symlink() => return Ok(None),
        file => file?,
    };
    let mut bytes = Vec::new();
    file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(Some(SourceFile { stamp: hex::encode(digest::<16>(&[&bytes])), bytes }))
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T, Error> + Send + 'static) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Error::Source(error.to_string()))?
}

#[async_trait]
impl RuleSource for FolderSource {
    fn root(&self) -> &str {
        &self.root
    }

    async fn list(&self) -> Result<Vec<ListedFile>, Error> {
        let source = self.clone();
        blocking(move || source.list_now()).await
    }

    async fn read(&self, name: &str) -> Result<Option<SourceFile>, Error> {
        let name = name.to_owned();
        blocking(move || read(&name).map_err(|error| failed(&name, &error))).await
    }

    async fn is_gone(&self, name: &str, mount: Option<&str>) -> Result<bool, Error> {
        // Below the root, its name may have become a folder's.
        let (is_ours, name, mount) = (covers(&self.root, name), name.to_owned(), mount.map(str::to_owned));
        blocking(move || Ok(absence::is_gone(&name, mount.as_deref())? || (is_ours && !Path::new(&name).is_file())))
            .await
    }

    fn mount(&self, name: &str) -> Option<String> {
        let folders = Path::new(name).ancestors().skip(1).take_while(|folder| folder.starts_with(&self.root));
        folders.filter(|folder| absence::is_mount_point(folder)).find_map(|folder| name_of(folder).ok())
    }

    async fn replace(&self, name: &str, expected: Option<&str>, bytes: Option<&[u8]>) -> Result<Commit, Error> {
        ensure_writable(&self.root, name)?;
        let (source, name, expected, bytes) =
            (self.clone(), name.to_owned(), expected.map(str::to_owned), bytes.map(<[u8]>::to_vec));
        blocking(move || {
            source.replace_now(&name, expected.as_deref(), bytes.as_deref()).map_err(|e| failed(&name, &e))
        })
        .await
    }
}
