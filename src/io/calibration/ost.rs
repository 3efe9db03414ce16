//! The `ost.txt` of ROS's calibrator and the `.ini` of its parsers: `[sections]` of keys, each followed by its numbers.
//!
//! `[image]` gives the size of the camera in the next section. A stereo pair has two of each.

use anyhow::{Context, Result, ensure};

use crate::io::text::{bare_name, quoted};
use crate::io::yaml::{self, Value};

const KEYS: [(&str, &str); 6] = [
    ("width", "image_width"),
    ("height", "image_height"),
    ("cameramatrix", "camera_matrix"),
    ("distortion", "distortion_coefficients"),
    ("rectification", "rectification_matrix"),
    ("projection", "projection_matrix"),
];

/// One camera's keys, each with its numbers.
type Fields = Vec<(&'static str, Vec<Value>)>;

pub(super) fn recognises(text: &str) -> bool {
    text.lines().any(|line| line.trim().eq_ignore_ascii_case("[image]"))
}

/// A mapping of the cameras by name.
pub(super) fn tree(text: &str) -> Result<Value> {
    let mut cameras: Vec<(&str, Fields)> = Vec::new();
    // Whether the latest key is one of ours. The calibrator's console output has other lines before and between.
    let mut wanted = false;
    for (number, line) in (1..).zip(text.lines().map(|line| line.split('#').next().unwrap_or_default().trim())) {
        if line.eq_ignore_ascii_case("[image]") {
            cameras.push(("", Vec::new()));
        }
        let Some((name, fields)) = cameras.last_mut().filter(|_| !line.is_empty()) else { continue };
        if let Some(section) = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            (*name, wanted) = (section, false);
            continue;
        }
        let (words, numbers) =
            line.split_at(line.find(|letter| "+-.0123456789".contains(letter)).unwrap_or(line.len()));
        if !words.is_empty() {
            let key = KEYS.iter().find(|(key, _)| *key == bare_name(words));
            fields.extend(key.map(|(_, key)| (*key, Vec::new())));
            wanted = key.is_some();
        }
        if let Some((_, values)) = fields.last_mut().filter(|_| wanted) {
            for word in numbers.split_whitespace() {
                values.push(yaml::number(&word.into()).with_context(|| format!("line {number}"))?.into());
            }
        }
    }
    let camera = |(name, fields)| Ok((name, camera(fields).with_context(|| quoted(name))?));
    let cameras = cameras.into_iter().map(camera).collect::<Result<Vec<_>>>()?;
    let count = cameras.len();
    let root = yaml::mapping(cameras);
    ensure!(root.as_mapping().is_some_and(|named| named.len() == count), "two calibrations have one name: keep one");
    Ok(root)
}

fn camera(fields: Fields) -> Result<Value> {
    let count = |key: &str| fields.iter().find(|field| field.0 == key).map_or(0, |field| field.1.len());
    if let Some((word, _)) = KEYS[..4].iter().find(|(_, key)| count(key) == 0) {
        anyhow::bail!("it has no `{}`: is it cut short?", word.replace("camera", "camera "));
    }
    // The format names no model. The calibrator writes five or eight terms for a pinhole, and four for a fisheye.
    let fisheye = count("distortion_coefficients") == 4;
    if fisheye {
        tracing::warn!("four distortion terms are taken for a fisheye's; if they are k1 k2 p1 p2, add a fifth, 0");
    }
    let fields = fields.into_iter().map(|(key, mut values)| match values.len() {
        1 if key.starts_with("image") => (key, values.remove(0)),
        _ => (key, values.into()),
    });
    Ok(yaml::mapping(fields.chain([("fisheye", fisheye.into())])))
}
