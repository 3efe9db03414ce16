//! Calibrations in JSON: OpenCV's, which has comments, and PhotonVision's, which can hold all its snapshots.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::io::limits::{Exceeded, YAML_BYTES};
use crate::io::yaml::{self, Value, field};

#[derive(Deserialize)]
struct Document {
    #[serde(default, rename = "observations")]
    _snapshots: IgnoredAny,
    /// PhotonVision's config.json has one for each resolution.
    calibrations: Option<Vec<Document>>,
    /// What PhotonVision called the distortion until 2024.
    #[serde(rename = "cameraExtrinsics")]
    distortion: Option<Value>,
    #[serde(flatten)]
    rest: BTreeMap<String, Value>,
}

/// `None` if the text is not meant as JSON.
pub(super) fn tree(text: &str) -> Option<Result<Value>> {
    let quoted_key = text.trim_start().strip_prefix('{')?.trim_start().starts_with(['"', '/']);
    quoted_key.then(|| {
        let fits = text.len() <= YAML_BYTES;
        ensure!(fits || text.contains("\"observations\""), Exceeded::bytes("it", YAML_BYTES as u64));
        serde_json::from_str(text).map(Document::tree).or_else(|error| {
            // OpenCV also writes numbers such as `1.`, which only YAML has.
            let lenient = fits.then(|| yaml::parse(&without_comments(text)).ok()).flatten();
            lenient.ok_or(error).context("not valid JSON")
        })
    })
}

impl Document {
    fn tree(self) -> Value {
        let Self { calibrations, distortion, mut rest, .. } = self;
        rest.extend(distortion.map(|terms| ("dist_coeffs".to_owned(), terms)));
        for calibration in calibrations.into_iter().flatten().map(Self::tree) {
            let side = |name| yaml::whole_number(field(field(&calibration, &["resolution"])?, &[name])?).ok();
            let [width, height] = ["width", "height"].map(|name| side(name).unwrap_or(0));
            rest.insert(format!("{width}x{height}"), calibration);
        }
        Value::Mapping(rest.into_iter().map(|(key, value)| (key.into(), value)).collect())
    }
}

/// The same lines, each cut at a `//` that is outside a string.
fn without_comments(text: &str) -> String {
    let code = |line: &str| {
        let outside = |&(at, _): &(usize, &str)| line[..at].replace("\\\"", "").matches('"').count() % 2 == 0;
        let end = line.match_indices("//").take(16).find(outside).map_or(line.len(), |(at, _)| at);
        format!("{}\n", &line[..end])
    };
    text.lines().map(code).collect()
}
