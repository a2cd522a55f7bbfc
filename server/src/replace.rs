//! Changes the content of a user's file, and nothing else about it.

use std::fs::{self, File, Metadata};
use std::io::{self, Write};
use std::path::Path;

use crate::source::absolute;

/// Creates or replaces the file, through symbolic links. That takes one step, unless the file has
/// further hard links, or an owner or attributes that a new file cannot be given.
pub fn write(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|it| !it.is_file()) {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "it is not a regular file"));
    }
    if old.as_ref().is_some_and(|it| it.permissions().readonly()) {
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, "it is read-only"));
    }
    let target = fs::canonicalize(path).unwrap_or_else(|_| absolute(path));
    let open = |path: &Path| File::options().write(true).create_new(true).open(path);
    let mut new =
        tempfile::Builder::new().make_in(target.parent().unwrap_or(Path::new(".")), open)?;
    let can_replace = old.is_none_or(|old| imitate(new.as_file(), &target, &old).unwrap_or(false));
    new.write_all(bytes)?;
    new.as_file().sync_all()?;
    if can_replace {
        return Ok(new.persist(target).map(drop)?);
    }
    let mut file = File::options().write(true).open(&target)?;
    let written = file
        .write_all(bytes)
        .and_then(|()| file.set_len(bytes.len() as u64))
        .and_then(|()| file.sync_all());
    written.or_else(|error| {
        let (_, copy) = new.keep()?;
        Err(io::Error::new(error.kind(), format!("{error}; its new text is in {}", copy.display())))
    })
}

/// Windows's access lists and streams are kept by writing in place.
#[cfg(not(unix))]
fn imitate(_: &File, _: &Path, _: &Metadata) -> io::Result<bool> {
    Ok(false)
}

/// Gives whether `new` can now take the place of the old file.
#[cfg(unix)]
fn imitate(new: &File, path: &Path, old: &Metadata) -> io::Result<bool> {
    use rustix::fs::{XattrFlags, fsetxattr, getxattr, listxattr};
    use std::os::unix::fs::{MetadataExt, fchown};
    /// Linux's limit for a list of attributes, and for the value of one.
    const ATTRIBUTE_BYTES: usize = 64 << 10;

    let owned = fchown(new, Some(old.uid()), Some(old.gid()));
    new.set_permissions(old.permissions())?;
    let (mut names, mut value) = (vec![0; ATTRIBUTE_BYTES], vec![0; ATTRIBUTE_BYTES]);
    // Some file systems have none.
    let length = listxattr(path, &mut names[..]).unwrap_or(0);
    for name in names[..length].split(|&byte| byte == 0).filter(|name| !name.is_empty()) {
        let length = getxattr(path, name, &mut value[..])?;
        fsetxattr(new, name, &value[..length], XattrFlags::empty())?;
    }
    owned.map(|()| old.nlink() == 1)
}
