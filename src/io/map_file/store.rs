//! Saving that cannot lose the previous map.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow};

use super::read::load;
use super::write::write;
use crate::io::output;
use crate::online::Snapshot;

/// No save takes this long, so an unfinished file of this age was left by a killed process.
const ABANDONED_AFTER: Duration = Duration::from_secs(600);

/// A path that is saved to again and again, and only ever while it holds nothing or a map that this program reads.
#[derive(Debug)]
pub(crate) struct MapFile {
    path: PathBuf,
    /// The file as it was when last read or written here.
    known: Option<Fingerprint>,
}

type Fingerprint = (u64, Option<SystemTime>);

impl MapFile {
    /// Loads the map at `path`; `None` if the file is missing or empty.
    pub fn open(path: &Path) -> Result<(Self, Option<Snapshot>)> {
        let known = fingerprint(path)?;
        Ok((Self { path: path.into(), known }, known.map(|_| load(path)).transpose()?))
    }

    /// As [`save`], but refuses if something that cannot be read has been put in the file's place meanwhile.
    pub fn save(&mut self, snapshot: &Snapshot) -> Result<()> {
        if fingerprint(&self.path)?.is_some_and(|found| Some(found) != self.known) {
            load(&self.path)?;
        }
        save(&self.path, snapshot)?;
        self.known = fingerprint(&self.path)?;
        Ok(())
    }

    /// Moves the file, if there is one, to the first free name of `map.yaml.1.bak`, `map.yaml.2.bak` and so on.
    pub fn set_aside(&mut self) -> Result<Option<PathBuf>> {
        if fingerprint(&self.path)?.is_none() {
            return Ok(None);
        }
        let target = link_target(&self.path);
        let mut number = 0;
        let backup = loop {
            number += 1;
            let mut name = target.clone().into_os_string();
            name.push(format!(".{number}.bak"));
            if fs::symlink_metadata(&name).is_err() {
                break PathBuf::from(name);
            }
        };
        fs::rename(&target, &backup).with_context(|| format!("cannot move the earlier map to {}", backup.display()))?;
        Ok(Some(backup))
    }
}

/// `None` where there is nothing to lose.
fn fingerprint(path: &Path) -> Result<Option<Fingerprint>> {
    match fs::metadata(path) {
        Ok(file) => Ok((!file.is_file() || file.len() > 0).then(|| (file.len(), file.modified().ok()))),
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
        Err(cause) => Err(cause).with_context(|| format!("cannot read {}", path.display())),
    }
}

/// Writes the map beside `path`, flushes it to the disk and renames it into place: whatever happens, `path` holds the
/// whole of the old map or the whole of the new one.
pub(crate) fn save(path: &Path, snapshot: &Snapshot) -> Result<()> {
    let target = link_target(path);
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    remove_abandoned(folder);
    let replace = || {
        fs::create_dir_all(folder)?;
        output::write_file(&target, |out| write(out, snapshot))
    };
    replace().map_err(|error| {
        anyhow!("cannot save the map {}: {}; any earlier file is unchanged", path.display(), error.root_cause())
    })?;
    // The map is in place; this only hurries the rename to the disk, where the system allows it.
    File::open(folder).and_then(|folder| folder.sync_all()).ok();
    Ok(())
}

fn remove_abandoned(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let age = || entry.metadata().ok()?.modified().ok()?.elapsed().ok();
        if entry.file_name().to_str().is_some_and(output::is_temporary)
            && age().is_some_and(|age| age > ABANDONED_AFTER)
        {
            fs::remove_file(entry.path()).ok();
        }
    }
}

/// Where symbolic links lead, even if no file is there yet, so that saving replaces the file and not the link.
fn link_target(path: &Path) -> PathBuf {
    /// Linux's own limit.
    const LONGEST_CHAIN: usize = 40;
    let follow = |link: &PathBuf| Some(link.parent()?.join(fs::read_link(link).ok()?));
    std::iter::successors(Some(path.to_owned()), follow).take(LONGEST_CHAIN).last().unwrap_or_default()
}
