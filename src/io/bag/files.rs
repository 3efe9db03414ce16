//! Which files make up a bag.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::io::text::{natural_order, quoted};
use crate::io::yaml;

const METADATA: &str = "metadata.yaml";
const COMPRESSED: &str = ".zstd";

/// The storage files of a bag's folder, in order; or the one file given.
pub(super) fn list(path: &Path) -> Result<Vec<PathBuf>> {
    let folder = if path.ends_with(METADATA) { &path.with_file_name(".") } else { path };
    if !folder.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let entries = folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
    let mut present: Vec<_> = entries.flatten().filter_map(|entry| entry.file_name().into_string().ok()).collect();
    present.retain(|name| !name.starts_with('.'));
    present.sort_by(|a, b| natural_order(a, b));
    let mut stored: Vec<_> = present.iter().map(String::as_str).filter(|name| is_storage(name)).collect();
    // Playing a compressed bag leaves each file's unpacked copy beside it.
    stored.dedup_by_key(|name| unpacked(name));
    if stored.is_empty() {
        bail!("{} is not a bag: it holds no .mcap or .db3 file{}", folder.display(), hint(folder, &present));
    }
    let names = match listed(&folder.join(METADATA)) {
        Ok(listed) => follow(&listed, &stored, &present),
        Err(error) => {
            tracing::warn!("{error:#}. Reading the folder's files in the order of their names");
            stored
        }
    };
    Ok(names.iter().map(|name| folder.join(name)).collect())
}

fn unpacked(name: &str) -> &str {
    name.trim_end_matches(COMPRESSED)
}

fn is_storage(name: &str) -> bool {
    [".mcap", ".db3"].iter().any(|ending| unpacked(name).to_lowercase().ends_with(ending))
}

/// The file names in the metadata. Nothing else in it is needed, so every version of it reads alike.
fn listed(metadata: &Path) -> Result<Vec<String>> {
    yaml::load_with(metadata, |root, _| {
        let paths = root["rosbag2_bagfile_information"]["relative_file_paths"].as_sequence();
        // Before version 4 each path starts with the folder's name.
        let name = |path: &yaml::Value| Some(path.as_str()?.rsplit(['/', '\\']).next()?.to_owned());
        Ok(paths.context("it has no relative_file_paths")?.iter().filter_map(name).collect())
    })
}

/// The listed files that are there. If none is, they have been renamed, and all that are there are used.
fn follow<'a>(listed: &[String], stored: &[&'a str], present: &'a [String]) -> Vec<&'a str> {
    let mut found = Vec::new();
    for name in listed {
        let exact = present.iter().map(String::as_str).find(|file| file == name);
        match exact.or_else(|| stored.iter().copied().find(|file| unpacked(file) == unpacked(name))) {
            Some(file) if found.contains(&file) => {}
            Some(file) => found.push(file),
            None => tracing::warn!("{METADATA} lists {}, which is missing: using what is there", quoted(name)),
        }
    }
    if found.is_empty() {
        return stored.to_vec();
    }
    for name in stored.iter().filter(|name| !found.iter().any(|file| unpacked(file) == unpacked(name))) {
        tracing::warn!(
            "{} is not listed in {METADATA} and is left out; without {METADATA}, all files are read",
            quoted(name)
        );
    }
    found
}

/// What the user may have meant by a folder that is no bag.
fn hint(folder: &Path, present: &[String]) -> String {
    let ending_in =
        |endings: &[&str]| present.iter().find(|name| endings.iter().any(|end| name.to_lowercase().ends_with(end)));
    let bag_within = present.iter().find(|name| folder.join(name).join(METADATA).exists());
    match bag_within.or(ending_in(&[".csv"])) {
        Some(name) => format!(". Did you mean {}?", folder.join(name).display()),
        None => String::new(),
    }
}
