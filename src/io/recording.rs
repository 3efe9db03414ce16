//! A whole input, read into frames and checked.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};

use super::bag::{self, Bag};
use super::calibration::Calibration;
use super::checks::{Audience, SourceChecks};
use super::convention::{Convention, DetectorOptions};
use super::detections_csv::Image;
use super::family::FamilyFilter;
use super::reading::Reading;
pub(crate) use super::reading::{ReadOptions, Recording, Source, TopicChoice};
use super::{detections_csv, footage, foreign, limits, text};
use crate::mapping::input::Frame;
use crate::mapping::motion;

/// Reads a detections CSV, a bag's folder or one of its files. It is an error if there is no detection.
pub(crate) fn read(path: &Path, options: &ReadOptions) -> Result<Recording> {
    footage::refuse(path)?;
    let reading = if bag::is_bag(path) {
        let mut bag = Bag::open(path, options)?;
        with_commonest_family(options, |options| bag.read(options).with_context(|| path.display().to_string()))?
    } else {
        let text = text::read(path)?;
        with_commonest_family(options, |options| read_csv(&text, path, options))?
    };
    let mut recording = reading.judge().with_context(|| path.display().to_string())?;
    motion::measure_all(&mut recording.frames);
    Ok(recording)
}

/// A reading keeps the first family that it meets, which may be a stray one. Then the input is read again.
fn with_commonest_family(
    options: &ReadOptions,
    mut read: impl FnMut(&ReadOptions) -> Result<Reading>,
) -> Result<Reading> {
    let reading = read(options)?;
    let Some(family) = reading.families.commoner().filter(|_| options.detector.family.is_none()) else {
        return Ok(reading);
    };
    let detector = DetectorOptions { family: Some(family.to_owned()), ..options.detector.clone() };
    drop(reading);
    read(&ReadOptions { detector, ..options.clone() })
}

fn read_csv(text: &str, path: &Path, options: &ReadOptions) -> Result<Reading> {
    ensure!(
        options.topics.detections.is_empty(),
        "--detections names a bag's topic, and {} is not a bag",
        path.display()
    );
    let name = path.display().to_string();
    let convention = Convention::STANDARD.overridden_by(&options.detector);
    let mut families = FamilyFilter::new(options.detector.family.as_deref());
    let images = detections_csv::parse(text, convention, &mut families);
    let images = foreign::explain(images, text, foreign::Kind::Detections).context(name.clone())?;
    let sizes = image_sizes(&images).context(name.clone())?;
    let mut recording = Recording::default();
    let (mut cameras, mut checks) = (Vec::new(), Vec::new());
    for calibration in csv_calibrations(&sizes, &options.calibrations).context(name.clone())? {
        let camera = Arc::new(calibration.camera(convention.rectified).context("--camera")?);
        cameras.push((camera, calibration.camera(!convention.rectified).map(Arc::new)));
        checks.push(SourceChecks { source: name.clone(), ..SourceChecks::default() });
        recording.sources.push(Source { calibration, rectified: convention.rectified });
    }
    for Image { name, stamp, size, detections } in images {
        let sensor = sizes.iter().position(|&known| Some(known) == size).unwrap_or(0);
        let ((camera, other), checks) = (&cameras[sensor], &mut checks[sensor]);
        let frame = Frame { sensor: sensor as u16, stamp, detections, ..Frame::new(camera.clone()) };
        checks.corners.observe(&frame, convention.order);
        other.iter().for_each(|other| checks.lens.observe(&frame, other, convention.rectified));
        recording.names.push(name);
        recording.frames.push(frame);
    }
    let warnings = Vec::from_iter(families.advice(Audience::Command));
    Ok(Reading { recording, families, checks, warnings, obstacles: Vec::new() })
}

/// The sizes that a CSV states, in the order in which they first come.
fn image_sizes(images: &[Image]) -> Result<Vec<[u32; 2]>> {
    let mut sizes = Vec::new();
    for size in images.iter().filter_map(|image| image.size) {
        if !sizes.contains(&size) {
            ensure!(
                sizes.len() < limits::IMAGE_SIZES,
                "its images come in more than {} sizes, and each size is a camera: use uncropped images",
                limits::IMAGE_SIZES
            );
            sizes.push(size);
        }
    }
    if let Some(image) = images.iter().find(|image| sizes.len() > 1 && image.size.is_none()) {
        bail!("frame {} states no image size, and the others differ in theirs", text::quoted(&image.name));
    }
    Ok(sizes)
}

/// A calibration for each camera of a CSV. Images of another size are from another camera, or another mode of it.
fn csv_calibrations(sizes: &[[u32; 2]], given: &[Calibration]) -> Result<Vec<Calibration>> {
    let shown = |[width, height]: [u32; 2]| format!("{width}x{height}");
    match (sizes, given) {
        ([], []) => bail!(
            "a CSV with no image_width and image_height needs its camera: give a calibration with --camera \
             camera.yaml, or else the size of its images with --image-size 1920x1080"
        ),
        ([], [only]) => Ok(vec![only.clone()]),
        ([], _) => bail!("a CSV holds one camera, unless its images differ in size: give --camera once"),
        (&[size], [only]) => {
            let Some(stated) = only.image_size() else { return Ok(vec![Calibration { size, ..only.clone() }]) };
            if stated != size {
                let (size, stated) = (shown(size), shown(stated));
                ensure!(only.is_stated(), "its images are {size}, not {stated}: leave out --image-size");
                tracing::warn!("the images are {size} and the calibration is for {stated}: check that it is theirs");
            }
            Ok(vec![only.clone()])
        }
        _ => {
            let all = sizes.iter().copied().map(shown).collect::<Vec<_>>().join(", ");
            let fits = |calibration: &Calibration| calibration.image_size().is_some_and(|size| sizes.contains(&size));
            ensure!(given.iter().all(fits), "its images are {all}, and each calibration must be for one of those");
            let of_size = |&size: &[u32; 2]| {
                let mut fitting = given.iter().filter(|calibration| calibration.image_size() == Some(size));
                let calibration = fitting.next().cloned().unwrap_or_else(|| Calibration::unknown(size));
                ensure!(fitting.next().is_none(), "two calibrations are for its {} images: give one", shown(size));
                Ok(calibration)
            };
            if sizes.len() > 1 {
                tracing::info!("the images are {all}: each size is taken for a camera of its own");
            }
            sizes.iter().map(of_size).collect()
        }
    }
}

impl Reading {
    /// Gives the warnings, and refuses an input that cannot give a map.
    fn judge(self) -> Result<Recording> {
        let Self { mut recording, checks, warnings, obstacles, .. } = self;
        warnings.iter().filter(|warning| !obstacles.contains(warning)).for_each(|warning| tracing::warn!("{warning}"));
        let several = checks.len() > 1;
        for SourceChecks { source, corners, lens } in checks {
            if let Some(advice) = corners.winding(Audience::Command) {
                bail!("{}{advice}", if several { source + ": " } else { String::new() });
            }
            corners.outside_image().iter().for_each(|advice| tracing::warn!("{source}: {advice}"));
            recording.lens_checks.push(lens.about(&source, Audience::Command));
        }
        if recording.frames.iter().all(|frame| frame.detections.is_empty()) {
            bail!(if obstacles.is_empty() { "it holds no detections".to_owned() } else { obstacles.join("; ") });
        }
        obstacles.iter().for_each(|obstacle| tracing::warn!("{obstacle}"));
        Ok(recording)
    }
}
