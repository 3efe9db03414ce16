//! mrcal's `.cameramodel`: a Python dictionary, whose `intrinsics` are `fx fy cx cy` and then the lens's terms.

use anyhow::{Context, Result, bail, ensure};

use crate::io::limits::{Exceeded, YAML_BYTES};
use crate::io::text::quoted;
use crate::io::yaml::{self, Value, field};

pub(super) fn recognises(text: &str) -> bool {
    text.contains("'imagersize'") || text.contains("\"imagersize\"")
}

pub(super) fn tree(text: &str) -> Result<Value> {
    // Without its one string of bytes, and with its tuples as lists, the dictionary is YAML.
    let lines = text.lines().map(|line| if line.contains(": b'") { "" } else { line });
    let text: String = lines.map(|line| line.replace('(', "[").replace(')', "]") + "\n").collect();
    ensure!(text.len() <= YAML_BYTES, Exceeded::bytes("it", YAML_BYTES as u64));
    let root = yaml::parse(&text).map_err(|error| anyhow::anyhow!("{}", error.root_cause()))?;
    let model =
        field(&root, &["lensmodel", "distortion_model"]).and_then(Value::as_str).context("it has no lensmodel")?;
    let terms = match model.trim_start_matches("LENSMODEL_").trim_start_matches("DISTORTION_") {
        "PINHOLE" | "NONE" => 0,
        "OPENCV4" => 4,
        "OPENCV5" => 5,
        "OPENCV8" => 8,
        "OPENCV12" => 12,
        _ => bail!("{} is not supported: turn it into LENSMODEL_OPENCV8 with mrcal-convert-lensmodel", quoted(model)),
    };
    let numbers = field(&root, &["intrinsics"]).and_then(Value::as_sequence).context("it has no list of intrinsics")?;
    ensure!(numbers.len() == 4 + terms, "{model} has {} intrinsics, not {}", 4 + terms, numbers.len());
    Ok(yaml::mapping([
        ("intrinsics", numbers[..4].into()),
        ("distortion", numbers[4..].into()),
        ("distortion_model", "rational_polynomial".into()),
        ("image_size", root["imagersize"].clone()),
    ]))
}
