//! Images given where detections are needed, and the command that finds the markers in them.

use std::path::Path;

use anyhow::{Result, bail};

use super::text::shell_word;

const VIDEOS: [&str; 10] = ["mp4", "mov", "m4v", "avi", "mkv", "webm", "mts", "mpg", "mpeg", "3gp"];
const PHOTOS: [&str; 10] = ["png", "jpg", "jpeg", "bmp", "tif", "tiff", "webp", "pgm", "ppm", "heic"];
const BAG_FILES: [&str; 3] = ["mcap", "db3", "zstd"];

/// Fails for a video, a photo, or a folder of those that is no bag.
pub(super) fn refuse(path: &Path) -> Result<()> {
    let is_footage = |path: &Path| ends_in(path, &VIDEOS) || ends_in(path, &PHOTOS);
    let files: Vec<_> = path.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    let what = if path.is_file() && is_footage(path) {
        if ends_in(path, &VIDEOS) { "is a video" } else { "is an image" }
    } else if files.iter().any(|file| is_footage(file)) && !files.iter().any(|file| ends_in(file, &BAG_FILES)) {
        "holds photos or videos"
    } else {
        return Ok(());
    };
    let table = files.iter().filter(|file| ends_in(file, &["csv"])).min();
    let meant = table.map(|table| format!("\nOr did you mean {}?", table.display())).unwrap_or_default();
    bail!("{} {what}, not detections. {}{meant}", path.display(), advice(path, "detections.csv"))
}

/// What to do with a bag of images.
pub(super) fn for_bag(path: &Path) -> String {
    advice(path, "detections_bag")
}

fn advice(path: &Path, out: &str) -> String {
    format!(
        "Find the markers first, and then give {out} as the input:\n  detect_markers {} --out {out}",
        shell_word(path)
    )
}

fn ends_in(path: &Path, endings: &[&str]) -> bool {
    path.extension().is_some_and(|found| endings.iter().any(|ending| found.eq_ignore_ascii_case(ending)))
}
