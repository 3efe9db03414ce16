//! Calibration files. Every syntax becomes one tree, in which each field is looked for under all its usual names.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::{Calibration, mrcal, opencv_xml, ost, photonvision};
use crate::io::text::{self, bare_name, quoted};
use crate::io::yaml::{self, Value, field};
use crate::io::{foreign, limits};

const CAMERA_MATRIX: &[&str] = &["camera_matrix", "k", "intrinsic_matrix", "camera_intrinsics", "mtx", "m"];
const INTRINSICS: &[&str] = &["intrinsics", "intrinsic"];
const SIZE: &[&str] = &["resolution", "image_size", "camera_resolution", "img_size"];
const DISTORTION: &[&str] = &[
    "distortion_coefficients",
    "distortion_coeffs",
    "dist_coeffs",
    "dist_coeff",
    "dist_coefs",
    "distortion",
    "dist",
    "d",
];

/// The calibration in a file. `name` chooses among several cameras.
pub(crate) fn load(path: &Path, name: Option<&str>) -> Result<Calibration> {
    parse(&text::read(path)?, name).with_context(|| path.display().to_string())
}

pub(in crate::io) fn parse(text: &str, name: Option<&str>) -> Result<Calibration> {
    let calibration = tree(text).and_then(|root| interpret(&root, text, name));
    foreign::explain(calibration, text, foreign::Kind::Calibration)
}

fn tree(text: &str) -> Result<Value> {
    ensure!(!text.trim().is_empty(), "the file is empty");
    // These two can hold every image of the calibration, which is passed over.
    if mrcal::recognises(text) {
        return mrcal::tree(text).context("as an mrcal model");
    }
    if let Some(root) = photonvision::tree(text) {
        return Ok(root);
    }
    ensure!(text.len() <= limits::YAML_BYTES, limits::Exceeded::bytes("it", limits::YAML_BYTES as u64));
    if opencv_xml::recognises(text) {
        opencv_xml::tree(text).context("as OpenCV's XML")
    } else if ost::recognises(text) {
        ost::tree(text).context("as ROS's ost.txt or .ini")
    } else {
        yaml::parse(text)
    }
}

fn interpret(root: &Value, text: &str, name: Option<&str>) -> Result<Calibration> {
    let is_camera = |value: &Value| field(value, CAMERA_MATRIX).or(field(value, INTRINSICS)).is_some();
    if is_camera(root) {
        ensure!(name.is_none(), "it holds one camera only: leave out --camera-name");
        return Entry { root, text }.calibration();
    }
    let entries = root.as_mapping().into_iter().flatten().filter(|(_, value)| is_camera(value));
    let cameras: Vec<_> = entries.filter_map(|(key, value)| Some((key.as_str()?, value))).collect();
    let names = cameras.iter().map(|(name, _)| quoted(name)).collect::<Vec<_>>().join(", ");
    let root = match (cameras.as_slice(), name) {
        ([], _) => bail!(
            "it holds no `camera_matrix` or `intrinsics`: expected a calibration from ROS, OpenCV, Kalibr, \
             PhotonVision or mrcal"
        ),
        ([(_, only)], None) => *only,
        (_, None) => bail!("it holds several cameras ({names}): choose one with --camera-name"),
        (_, Some(name)) => match cameras.iter().find(|camera| camera.0 == name) {
            Some(camera) => camera.1,
            None => bail!("it has no camera {}, only {names}", quoted(name)),
        },
    };
    // Several cameras have the same keys, so a key's first line could be another camera's.
    Entry { root, text: if cameras.len() == 1 { text } else { "" } }.calibration()
}

/// One camera's part of a file.
struct Entry<'a> {
    root: &'a Value,
    text: &'a str,
}

impl Entry<'_> {
    fn calibration(&self) -> Result<Calibration> {
        if let Some(model) = field(self.root, &["camera_model"]).filter(|_| field(self.root, CAMERA_MATRIX).is_none()) {
            let pinhole = model.as_str().is_some_and(|model| model.eq_ignore_ascii_case("pinhole"));
            ensure!(pinhole, "the camera model {} is not supported, only pinhole", yaml::shown(model));
        }
        if let Some(model) = field(self.root, &["lensmodel"]) {
            let opencv = model.as_str().is_some_and(|model| bare_name(model).contains("opencv"));
            ensure!(opencv, "the lens model {} is not supported, only OpenCV's", yaml::shown(model));
        }
        let k = match self.get(CAMERA_MATRIX, fixed)? {
            Some(k) => k,
            None => self.get(INTRINSICS, intrinsics)?.unwrap_or_default(),
        };
        let whole = |names: &[&str]| Ok::<_, anyhow::Error>(self.get(names, yaml::whole_number)?.unwrap_or(0));
        let roi =
            |name| field(self.root, &["roi"]).and_then(|roi| field(roi, &[name])).map_or(Ok(0), yaml::whole_number);
        let size = match self.get(SIZE, size)? {
            Some(size) => size,
            None => [whole(&["image_width", "width"])?, whole(&["image_height", "height"])?],
        };
        let d = self.distortion()?;
        Ok(Calibration {
            size,
            model: self.model(&d)?,
            d,
            k,
            r: self.get(&["rectification_matrix", "r"], fixed)?.unwrap_or_default(),
            p: self.get(&["projection_matrix", "p"], fixed)?.unwrap_or_default(),
            binning: [whole(&["binning_x"])?, whole(&["binning_y"])?],
            roi_offset: [roi("x_offset")?, roi("y_offset")?],
            roi_size: [roi("width")?, roi("height")?],
            edge_bias_px: self.get(&["edge_bias_px"], yaml::number)?.unwrap_or(0.0),
            readout: self.get(&["readout_seconds"], yaml::number)?.unwrap_or(0.0),
            describes_detections: self.get(&["describes_detections"], flag)? == Some(true),
        })
    }

    fn distortion(&self) -> Result<Vec<f64>> {
        Ok(self.get(DISTORTION, distortion_terms)?.unwrap_or_else(|| {
            tracing::warn!("the calibration has no `distortion_coefficients`: taking them to be zero");
            Vec::new()
        }))
    }

    fn model(&self, d: &[f64]) -> Result<String> {
        let name = |value: &Value| value.as_str().map(str::to_owned).context("expected a name such as plumb_bob");
        if let Some(model) = self.get(&["distortion_model"], name)? {
            return Ok(model);
        }
        let fisheye = self.get(&["fisheye_model", "fisheye"], flag)?;
        if fisheye.is_none() && d.len() == 4 && d.iter().any(|&term| term != 0.0) {
            tracing::warn!(
                "the calibration has four distortion terms and names no model: taking them for k1 k2 p1 p2. If they \
                 come from a fisheye calibration, add `distortion_model: equidistant`"
            );
        }
        Ok(if fisheye == Some(true) { "equidistant" } else { "plumb_bob" }.to_owned())
    }

    /// The value under the first of `names` that is there.
    fn get<T>(&self, names: &[&str], read: impl Fn(&Value) -> Result<T>) -> Result<Option<T>> {
        let found = names.iter().find_map(|&name| Some((name, field(self.root, &[name])?)));
        found.map(|(name, value)| read(value).with_context(|| yaml::place_of(&name.into(), self.text))).transpose()
    }
}

fn flag(value: &Value) -> Result<bool> {
    value.as_bool().map_or_else(|| Ok(yaml::number(value)? != 0.0), Ok)
}

/// `[width, height]`, or a mapping of those.
fn size(value: &Value) -> Result<[u32; 2]> {
    match ["width", "height"].map(|name| field(value, &[name])) {
        [Some(width), Some(height)] => Ok([yaml::whole_number(width)?, yaml::whole_number(height)?]),
        _ => Ok(fixed::<2>(value)?.map(|pixels| pixels as u32)),
    }
}

/// The camera matrix, from `fx fy cx cy` or from itself.
fn intrinsics(value: &Value) -> Result<[f64; 9]> {
    fixed(value).or_else(|_| fixed(value).map(|[fx, fy, cx, cy]| [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]))
}

/// The numbers of a matrix, row by row: a list, a list of rows, or `rows`, `cols` and `data`.
fn numbers(value: &Value) -> Result<Vec<f64>> {
    let data = field(value, &["data"]).unwrap_or(value);
    let first = data.get(0).unwrap_or(data).as_str().unwrap_or_default();
    ensure!(!first.starts_with("$base64$"), "OpenCV wrote it in base64: save it again without that flag");
    let list = data.as_sequence().context("expected a list of numbers")?;
    let cells = list.iter().flat_map(|row| row.as_sequence().map_or(std::slice::from_ref(row), Vec::as_slice));
    let numbers = cells.map(yaml::number).collect::<Result<Vec<_>>>()?;
    Ok(numbers)
}

/// A decimal comma splits a number in two, and a list of any length could be a distortion. But the second half is a
/// whole number, which no real term other than 0 is.
fn distortion_terms(value: &Value) -> Result<Vec<f64>> {
    let terms = numbers(value)?;
    let is_whole = |term: &f64| term.fract() == 0.0;
    let split = terms.len() > 5 && terms.windows(2).any(|pair| pair.iter().all(is_whole) && pair[1] > 1.0);
    ensure!(
        !split,
        "it has {} terms, some of them whole numbers: write decimal points, not decimal commas",
        terms.len()
    );
    Ok(terms)
}

fn fixed<const N: usize>(value: &Value) -> Result<[f64; N]> {
    numbers(value)?.try_into().map_err(|found: Vec<_>| anyhow::anyhow!("expected {N} numbers, found {}", found.len()))
}
