//! `map.yaml`: the map as users keep and reload it. docs/map-format.md describes the format.
#![cfg_attr(not(feature = "ros"), allow(unused_imports, reason = "only the node saves over a map"))]

mod cameras;
mod evidence;
mod format;
mod read;
mod store;
#[cfg(test)]
mod tests;
mod write;

use std::path::Path;

use anyhow::{Result, ensure};

use self::format::VERSION;
pub(crate) use self::read::{load, parse};
pub(crate) use self::store::MapFile;
#[cfg(test)]
pub(crate) use self::store::save;
pub(crate) use self::write::write;
use super::{limits, text, yaml};

/// Fails if `path` holds a map that a new one must not replace: a later release's, or another program's. Nav2 also
/// calls its file map.yaml.
pub(crate) fn check_replaceable(path: &Path) -> Result<()> {
    // Looking into a pipe would wait for ever.
    let Some(text) = path.is_file().then(|| text::read(path).ok()).flatten() else { return Ok(()) };
    let (replaceable, whose) = match read::stated_version(&text) {
        Some(version) => (version <= VERSION, "a later release's"),
        None => {
            let root = (text.len() <= limits::YAML_BYTES).then(|| yaml::parse(&text).ok()).flatten();
            (root.is_none_or(|root| !root.is_mapping() || root.get("version").is_some()), "another program's")
        }
    };
    ensure!(replaceable, "{} is {whose} file and would be lost: move it, or choose another --out", path.display());
    Ok(())
}
