//! PTX kept on disk, by the command that made it and the content of every file that it read.
//!
//! The cache is only ever a short cut: any failure to read or write it is a miss.

use std::io::Write;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use crate::{Overlay, user_folder};

const VERSION: u32 = 2;
/// The entries that were written longest ago are dropped beyond this total.
const MAX_BYTES: u64 = 512 << 20;

/// The first line of an entry. The PTX follows.
#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    inputs: Vec<(PathBuf, u128)>,
    /// Of the PTX, which a full disk or a crash may have cut short.
    hash: u128,
}

pub(crate) struct Entry {
    file: PathBuf,
}

impl Entry {
    /// The entry for a description of the compiler, its flags and its main file.
    pub(crate) fn for_command(command: &str) -> Option<Self> {
        let folder = user_folder("XDG_CACHE_HOME", ".cache")?.join("ptx");
        let file = folder.join(format!("{:032x}", xxh3_128(command.as_bytes())));
        Some(Self { file })
    }

    pub(crate) fn load(&self, overlay: &Overlay) -> Option<String> {
        let text = std::fs::read_to_string(&self.file).ok()?;
        let (header, ptx) = text.split_once('\n')?;
        let header: Header = serde_json::from_str(header).ok()?;
        let unchanged = |(path, hash): &(PathBuf, u128)| hash_of(overlay, path) == Some(*hash);
        let is_whole = header.version == VERSION && header.hash == xxh3_128(ptx.as_bytes());
        (is_whole && header.inputs.iter().all(unchanged)).then(|| ptx.to_owned())
    }

    pub(crate) fn store(&self, overlay: &Overlay, inputs: Vec<PathBuf>, ptx: &str) -> Option<()> {
        let hashed = |path: PathBuf| hash_of(overlay, &path).map(|hash| (path, hash));
        let header = Header {
            version: VERSION,
            hash: xxh3_128(ptx.as_bytes()),
            inputs: inputs.into_iter().map(hashed).collect::<Option<_>>()?,
        };
        let folder = self.file.parent()?;
        std::fs::create_dir_all(folder).ok()?;
        let mut file = tempfile::NamedTempFile::new_in(folder).ok()?;
        let header = serde_json::to_string(&header).ok()?;
        write!(file, "{header}\n{ptx}").ok()?;
        file.persist(&self.file).ok()?;
        trim(folder)
    }
}

fn hash_of(overlay: &Overlay, path: &Path) -> Option<u128> {
    Some(xxh3_128(&std::fs::read(overlay.current(path)).ok()?))
}

fn trim(folder: &Path) -> Option<()> {
    let described = std::fs::read_dir(folder).ok()?.filter_map(|entry| {
        let entry = entry.ok()?;
        let meta = entry.metadata().ok()?;
        Some((meta.modified().ok()?, meta.len(), entry.path()))
    });
    let mut entries: Vec<_> = described.collect();
    entries.sort();
    let mut total = 0;
    for (_, bytes, path) in entries.iter().rev() {
        total += bytes;
        if total > MAX_BYTES {
            std::fs::remove_file(path).ok()?;
        }
    }
    Some(())
}

/// The prerequisites of the one rule in a compiler's dependency file.
pub(crate) fn prerequisites(rule: &str) -> Vec<String> {
    const ESCAPED_SPACE: &str = "\0";
    let files = rule.split_once(": ").map_or("", |(_, files)| files);
    let files = files.replace("\\\n", " ").replace("\\ ", ESCAPED_SPACE);
    let names = files.split_whitespace();
    names.map(|name| name.replace(ESCAPED_SPACE, " ")).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn prerequisites_keep_their_spaces() {
        let rule = "a.o : a.cu \\\n    /my\\ work/b.h\n";
        assert_eq!(super::prerequisites(rule), ["a.cu", "/my work/b.h"]);
    }
}
