//! Tells a file that was deleted from one behind a broken link or a missing mount.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::Error;

/// Whether the file of this absolute path is gone. Any other name is not known to be.
pub(super) fn is_gone(name: &str, mount: Option<&str>) -> Result<bool, Error> {
    let path = Path::new(name);
    if !path.is_absolute() || path.exists() {
        return Ok(false);
    }
    let is_empty = |folder: &Path| fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_none());
    if let Some(mount) = mount.map(Path::new).filter(|mount| is_empty(mount) && !is_mount_point(mount)) {
        let advice = "its last good rules keep running; if they are meant to go, remove the folder or put a file in it";
        return Err(Error::Source(format!("{} is no longer mounted: {advice}", mount.display())));
    }
    for part in path.ancestors() {
        match fs::metadata(part) {
            Ok(_) => break,
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) && !part.is_symlink() => {}
            Err(error) => return Err(Error::Source(format!("{}: {error}", part.display()))),
        }
    }
    Ok(true)
}

pub(super) fn is_mount_point(folder: &Path) -> bool {
    let device = |path: &Path| fs::metadata(path).ok().map(|metadata| metadata.dev());
    device(folder).zip(device(&folder.join(".."))).is_some_and(|(own, above)| own != above)
}
