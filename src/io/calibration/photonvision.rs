//! PhotonVision's JSON, which can hold all the snapshots of its calibration.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;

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

/// `None` for any other text, and for one that is not strictly JSON.
pub(super) fn tree(text: &str) -> Option<Value> {
    text.contains("\"cameraIntrinsics\"").then(|| serde_json::from_str(text).ok().map(Document::tree))?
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
