//! Writing files so that a failure leaves neither half a file nor a loss of what was there.

use std::fs;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use tempfile::{NamedTempFile, TempPath};

/// A file's name, and what writes its content.
pub(crate) type Output<'a> = (&'a str, &'a (dyn Fn(&mut dyn Write) -> Result<()> + Sync));

const BUFFER_BYTES: usize = 1 << 16;

/// Fails now if results could not be put in `folder` later, so that no long run is wasted. It creates nothing lasting.
pub(crate) fn check_folder(folder: &Path) -> Result<()> {
    let nearest = folder.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."));
    ensure!(nearest.is_dir(), "cannot write to {}: {} is not a folder", folder.display(), nearest.display());
    temporary_in(nearest).map(drop).with_context(|| format!("cannot write to {}", folder.display()))
}

/// Fails if writing files with these names to `folder` would replace an input.
pub(crate) fn check_spared(input: &Path, folder: &Path, names: &[&str]) -> Result<()> {
    let Ok(file) = input.canonicalize() else { return Ok(()) };
    let replaced = names.iter().any(|name| folder.join(name).canonicalize().is_ok_and(|output| output == file));
    ensure!(!replaced, "the results would replace the input {}: choose another folder with --out", input.display());
    Ok(())
}

/// Writes the files side by side under temporary names, and puts them in place only once all are whole.
pub(crate) fn write_folder(folder: &Path, files: &[Output]) -> Result<()> {
    fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    let staged = files.par_iter().with_max_len(1).map(|(name, write)| Staged::new(&folder.join(name), write));
    staged.collect::<Result<Vec<_>>>()?.into_iter().try_for_each(Staged::put_in_place)
}

/// Writes one file in the same way.
pub(crate) fn write_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    Staged::new(path, write)?.put_in_place()
}

/// A whole file beside its destination. Dropping it removes it.
struct Staged {
    temporary: TempPath,
    destination: PathBuf,
}

impl Staged {
    fn new(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<Self> {
        let stage = || {
            // A symbolic link stays one: the file that it points to is replaced.
            let destination = path.canonicalize().or_else(|_| std::path::absolute(path))?;
            let earlier = destination.metadata().ok();
            ensure!(earlier.as_ref().is_none_or(fs::Metadata::is_file), "it exists and is not an ordinary file");
            let (file, temporary) = temporary_in(destination.parent().unwrap_or(&destination))?.into_parts();
            let mut writer = BufWriter::with_capacity(BUFFER_BYTES, &file);
            write(&mut writer)?;
            writer.flush()?;
            if let Some(earlier) = earlier {
                // Some file systems have no permissions to set.
                file.set_permissions(earlier.permissions()).ok();
            }
            file.sync_data()?;
            Ok(Self { temporary, destination })
        };
        stage().with_context(|| format!("cannot write {}", path.display()))
    }

    fn put_in_place(self) -> Result<()> {
        let Self { temporary, destination } = self;
        temporary
            .persist(&destination)
            .map_err(|failure| failure.error)
            .with_context(|| format!("cannot write {}", destination.display()))
    }
}

/// Unlike a plain temporary file, it has the permissions of any new file.
fn temporary_in(folder: &Path) -> std::io::Result<NamedTempFile> {
    tempfile::Builder::new().prefix(".").suffix(".partial").make_in(folder, |path| fs::File::create_new(path))
}

/// Whether a file's name is one that [`temporary_in`] gives. Only a killed process leaves such a file behind.
pub(super) fn is_temporary(name: &str) -> bool {
    let middle = name.strip_prefix('.').and_then(|rest| rest.strip_suffix(".partial"));
    middle.is_some_and(|middle| middle.len() == 6 && middle.bytes().all(|byte| byte.is_ascii_alphanumeric()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_failure_leaves_every_earlier_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let content = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        let old = |out: &mut dyn Write| Ok(out.write_all(b"old")?);
        let new = |out: &mut dyn Write| Ok(out.write_all(b"new")?);
        let failing = |out: &mut dyn Write| new(out).and(Err(anyhow::anyhow!("no space left")));
        write_folder(folder.path(), &[("a", &old), ("b", &old)]).unwrap();
        assert!(write_folder(folder.path(), &[("a", &new), ("b", &failing)]).is_err());
        assert_eq!([content("a"), content("b")], ["old", "old"]);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
        write_folder(folder.path(), &[("a", &new), ("b", &new)]).unwrap();
        assert_eq!([content("a"), content("b")], ["new", "new"]);
    }

    #[test]
    fn a_file_in_the_way_of_the_folder_is_found_beforehand() {
        let file = NamedTempFile::new().unwrap();
        assert!(check_folder(&file.path().join("out")).unwrap_err().to_string().contains("not a folder"));
    }
}
