//! The parameters, checked and put into the forms that the rest of the node takes.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::names::{Names, Topic};
use super::parameters::{IDS_OF_BODY, Ids, Parameters, SIZE_OF_ID};
use crate::io::convention::DetectorOptions;
use crate::io::intake::{FrameNames, IntakeOptions};
use crate::io::layouts::{self, Layout};
use crate::mapping::id_set::IdSet;
use crate::mapping::input::{Bodies, MarkerId};
use crate::mapping::settings::{MarkerSizes, Method, Pin, Settings};
use crate::online::Mode;
use crate::online::survey::SurveySigma;

/// tf2 keeps ten seconds by default, so a transform dated further ahead would push the present out of its buffer.
const LARGEST_TOLERANCE: f64 = 5.0;

#[derive(Clone, Debug)]
pub(super) struct Config {
    pub topics: Topics,
    pub intake: IntakeOptions,
    pub settings: Settings,
    pub mode: Mode,
    pub map_file: Option<PathBuf>,
    pub map_sigma: SurveySigma,
    pub save_period: Option<Duration>,
    pub tf: TfConfig,
    pub use_sim_time: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Topics {
    /// Each camera's detections and CameraInfo.
    pub cameras: Vec<(Topic, Topic)>,
    pub tf: Topic,
    pub tf_static: Topic,
    namespace: String,
}

impl Topics {
    /// The node's namespace, if `topic` is the `default` one of a lone camera, so that the user has not chosen it.
    pub fn free_in(&self, topic: &Topic, default: &str) -> Option<String> {
        let is_default = topic.asked == default && topic.full == format!("{}/{default}", self.namespace);
        (is_default && self.cameras.len() == 1).then(|| self.namespace.clone())
    }
}

/// Which transforms are published, and under what names.
#[derive(Clone, Debug)]
pub(super) struct TfConfig {
    pub map_frame: String,
    pub odom_frame: String,
    pub marker_frame_prefix: String,
    pub body_frame_prefix: String,
    pub markers: bool,
    pub bodies: bool,
    pub odom: bool,
    pub camera: bool,
    /// Whether map to odom has only x, y and yaw.
    pub planar: bool,
    /// In seconds.
    pub tolerance: f64,
}

impl TfConfig {
    pub fn body_frame(&self, name: &str) -> String {
        format!("{}{name}", self.body_frame_prefix)
    }
}

impl Config {
    /// Every error names the parameter at fault.
    pub fn new(parameters: &Parameters, names: &Names) -> Result<Self> {
        let (tf, map_file) = (tf_config(parameters)?, parameters.checked("map_file", path)?);
        let frozen: bool = parameters.get("frozen")?;
        ensure!(!frozen || map_file.is_some(), "parameter map_file: a frozen map must be loaded from a file");
        let mut sizes = sizes(parameters)?;
        let pins = pins(parameters, &mut sizes)?;
        ensure!(!frozen || pins.is_empty(), "parameters anchor_id and pins_file cannot move a frozen map");
        let has_sizes = frozen || sizes.default_size().is_some() || !sizes.listed().is_empty();
        ensure!(has_sizes, "parameter marker_size: it is 0, and marker_sizes lists no marker");

        let order = |text: Option<String>| text.map(|text| text.parse().map_err(|advice| anyhow!("{advice}")));
        let detector = DetectorOptions {
            order: parameters.checked("corner_order", |text| order(text).transpose())?,
            half_pixel: parameters.get("half_pixel")?,
            rectified: parameters.get("rectified")?,
            family: parameters.get("family")?,
        };
        let base = parameters.checked("base_frame", |name: Option<String>| name.map(frame).transpose())?;
        let frames = FrameNames { map: tf.map_frame.clone(), odom: tf.odom_frame.clone(), base };
        let calibrate = parameters.get("calibrate")?;
        let save_period = parameters.checked("save_period", |seconds| Ok(Duration::try_from_secs_f64(seconds)?))?;
        Ok(Self {
            topics: topics(parameters, names)?,
            intake: IntakeOptions {
                detector,
                frames,
                odometry: parameters.get("use_odometry")?,
                live: true,
                calibrate,
                ..IntakeOptions::default()
            },
            settings: Settings {
                pins,
                method: method(parameters)?,
                calibrate,
                bodies: bodies(parameters)?,
                ignored: parameters.checked("ignore_ids", ids)?,
                ..Settings::new(sizes)
            },
            mode: if frozen { Mode::Frozen } else { Mode::Mapping },
            map_file,
            map_sigma: sigmas(parameters, "map")?,
            save_period: (!save_period.is_zero()).then_some(save_period),
            tf,
            use_sim_time: parameters.get("use_sim_time")?,
        })
    }
}

fn topics(parameters: &Parameters, names: &Names) -> Result<Topics> {
    let resolve = |listed: Vec<String>| {
        ensure!(!listed.is_empty(), "it names no topic");
        listed.iter().map(|name| names.checked_topic(name)).collect::<Result<Vec<_>>>()
    };
    let detections = parameters.checked("detection_topics", resolve)?;
    let camera_infos = parameters.checked("camera_info_topics", resolve)?;
    let (cameras, calibrations) = (detections.len(), camera_infos.len());
    ensure!(
        cameras == calibrations,
        "parameters detection_topics and camera_info_topics name {cameras} and {calibrations} topics: each camera \
         needs one of each"
    );
    let distinct: BTreeSet<_> = detections.iter().map(|topic| &topic.full).collect();
    ensure!(distinct.len() == cameras, "parameter detection_topics: it names one topic twice");
    let cameras = detections.into_iter().zip(camera_infos).collect();
    Ok(Topics {
        cameras,
        tf: names.topic("/tf"),
        tf_static: names.topic("/tf_static"),
        namespace: names.namespace().to_owned(),
    })
}

fn tf_config(parameters: &Parameters) -> Result<TfConfig> {
    let (map_frame, odom_frame) = (parameters.checked("map_frame", frame)?, parameters.checked("odom_frame", frame)?);
    ensure!(map_frame != odom_frame, "parameters map_frame and odom_frame must differ");
    let tolerance = parameters.checked("transform_tolerance", |seconds: f64| {
        ensure!((0.0..=LARGEST_TOLERANCE).contains(&seconds), "it must be from 0 to {LARGEST_TOLERANCE} seconds");
        Ok(seconds)
    })?;
    Ok(TfConfig {
        map_frame,
        odom_frame,
        marker_frame_prefix: parameters.checked("marker_frame_prefix", frame)?,
        body_frame_prefix: parameters.checked("body_frame_prefix", frame)?,
        bodies: parameters.get("publish_body_tf")?,
        markers: parameters.get("publish_marker_tf")?,
        odom: parameters.get("publish_odom_tf")?,
        camera: parameters.get("publish_camera_tf")?,
        planar: parameters.get("planar")?,
        tolerance,
    })
}

fn method(parameters: &Parameters) -> Result<Method> {
    let ratio = parameters.checked("ratio", |ratio: f64| {
        ensure!(ratio > 0.0 && ratio <= 1.0, "it must be above 0 and at most 1");
        Ok(ratio)
    })?;
    parameters.checked("method", |name: String| {
        Ok(match name.replace('_', "-").as_str() {
            "full" => Method::Full,
            "lifted" => Method::Lifted,
            "lowest-error" => Method::LowestError,
            "ratio-test" => Method::RatioTest(ratio),
            "irls" => Method::Irls,
            _ => bail!("expected full, lifted, lowest-error, ratio-test or irls, not {name:?}"),
        })
    })
}

fn ids(Ids(items): Ids) -> Result<IdSet> {
    Ok(items.iter().map(|item| item.parse::<IdSet>()).collect::<Result<_, _>>()?)
}

fn bodies(parameters: &Parameters) -> Result<Bodies> {
    let mut bodies = Bodies::default();
    for name in parameters.endings(IDS_OF_BODY) {
        parameters.checked(&format!("{IDS_OF_BODY}{name}"), |ids: Vec<i64>| {
            let id =
                |id: i64| u32::try_from(id).map(MarkerId).ok().with_context(|| format!("{id} is not a marker's id"));
            Ok(bodies.add(name, ids.into_iter().map(id).collect::<Result<Vec<_>>>()?)?)
        })?;
    }
    Ok(bodies)
}

fn sizes(parameters: &Parameters) -> Result<MarkerSizes> {
    let uniform = |metres| Ok(if metres == 0.0 { MarkerSizes::default() } else { MarkerSizes::uniform(metres)? });
    let mut sizes = parameters.checked("marker_size", uniform)?;
    for id in parameters.endings(SIZE_OF_ID) {
        parameters.checked(&format!("{SIZE_OF_ID}{id}"), |metres| {
            Ok(sizes.set(MarkerId(id.parse().ok().with_context(|| format!("{id} is not a marker's id"))?), metres)?)
        })?;
    }
    Ok(sizes)
}

/// The parameters `<of>_sigma_metres` and `<of>_sigma_degrees`.
fn sigmas(parameters: &Parameters, of: &str) -> Result<SurveySigma> {
    let sigma = |unit| {
        parameters.checked(&format!("{of}_sigma_{unit}"), |sigma: Option<f64>| {
            ensure!(sigma.is_none_or(|sigma| sigma.is_finite() && sigma >= 0.0), "it must be zero or more");
            Ok(sigma)
        })
    };
    Ok(SurveySigma { metres: sigma("metres")?, radians: sigma("degrees")?.map(f64::to_radians) })
}

/// The anchor, or the surveyed poses. Sizes that their file states are added to `sizes`.
fn pins(parameters: &Parameters, sizes: &mut MarkerSizes) -> Result<Vec<Pin>> {
    let id = parameters.checked("anchor_id", |id: i64| Ok((id != -1).then(|| u32::try_from(id)).transpose()?))?;
    let anchor = parameters.checked("anchor_pose", |pose: Vec<f64>| {
        ensure!(pose.len() == 7, "expected the seven numbers x y z qx qy qz qw");
        let pin = layouts::anchor(&[&[f64::from(id.unwrap_or(0))], pose.as_slice()].concat())?;
        ensure!(id.is_some() || pin.map_from_marker == Default::default(), "it needs an anchor_id");
        Ok(id.map(|_| pin))
    })?;
    let SurveySigma { metres, radians } = sigmas(parameters, "pin")?;
    parameters.checked("pins_file", |name| {
        let Some(file) = path(name)? else { return Ok(anchor.into_iter().collect()) };
        ensure!(anchor.is_none(), "give either it or anchor_id");
        let layout = Layout::read(&file, sizes)?;
        layout.add_sizes_to(sizes);
        let pins = layout.to_pins(metres, radians);
        ensure!(!pins.is_empty(), "{} has no resolved marker in component 0", file.display());
        Ok(pins)
    })
}

/// tf2 drops a leading slash.
fn frame(name: String) -> Result<String> {
    let name = name.trim_start_matches('/');
    ensure!(!name.is_empty() && !name.contains(char::is_whitespace), "{name:?} is not the name of a frame");
    Ok(name.to_owned())
}

/// No shell sees a path that comes in a launch argument or a parameter file, so `~/` is expanded here.
fn path(name: String) -> Result<Option<PathBuf>> {
    let path = match name.strip_prefix("~/") {
        Some(rest) => std::env::home_dir().context("there is no home folder")?.join(rest),
        None if name.is_empty() => return Ok(None),
        None => name.into(),
    };
    Ok(Some(std::path::absolute(path)?))
}

#[cfg(test)]
mod tests {
    use r2r::ParameterValue::{self, Bool, Double, DoubleArray, Integer, IntegerArray, StringArray};

    use super::*;
    use crate::mapping::settings::Calibrate;
    use crate::ros::arguments::Section;

    fn config(given: &[(&str, ParameterValue)]) -> Result<Config> {
        config_from("mapper", given)
    }

    fn config_from(node: &str, given: &[(&str, ParameterValue)]) -> Result<Config> {
        let values = given.iter().map(|(name, value)| ((*name).to_owned(), value.clone())).collect();
        let parameters = Parameters::new(vec![Section { node: node.to_owned(), values }])?;
        Config::new(&parameters, &Names::new("mapper", "/", &[]))
    }

    fn text(text: &str) -> ParameterValue {
        ParameterValue::String(text.to_owned())
    }

    #[test]
    fn whole_numbers_do_for_sizes_and_one_topic_for_a_list() {
        let given = [("marker_size", Integer(1)), ("marker_sizes.7", Double(0.08)), ("detection_topics", text("tags"))];
        let config = config(&given).unwrap();
        assert_eq!([7, 8].map(|id| config.settings.sizes.of(MarkerId(id))), [Some(0.08), Some(1.0)]);
        assert_eq!(config.topics.cameras[0].0.full, "/tags");
    }

    #[test]
    fn ids_come_as_numbers_or_as_ranges_and_off_as_yaml_reads_it() {
        for ids in [Integer(12), IntegerArray(vec![3, 12]), text("3,10-19"), StringArray(vec!["10-19".to_owned()])] {
            let Settings { ignored, calibrate, .. } =
                config(&[("ignore_ids", ids), ("calibrate", Bool(false))]).unwrap().settings;
            assert!(ignored.contains(MarkerId(12)) && !ignored.contains(MarkerId(9)) && calibrate == Calibrate::Off);
        }
    }

    #[test]
    fn every_wrong_value_is_refused_by_name() {
        let two = |a: &str, b: &str| StringArray(vec![a.to_owned(), b.to_owned()]);
        for (name, value) in [
            ("marker_size", Double(-0.1)),
            ("marker_size", Double(0.0)),
            ("marker_size", Double(f64::NAN)),
            ("marker_size", text("16cm")),
            ("marker_sizes", DoubleArray(vec![0.1])),
            ("marker_sizes.seven", Double(0.1)),
            ("marker_sizes.7", Double(0.0)),
            ("detection_topics", two("a", "b")),
            ("detection_topics", text("two words")),
            ("camera_info_topics", text("")),
            ("rectified", text("perhaps")),
            ("corner_order", text("tl,br,tr,bl")),
            ("save_period", Integer(-1)),
            ("frozen", Bool(true)),
            ("anchor_id", Integer(-2)),
            ("anchor_pose", DoubleArray(vec![1.0, 0.0, 0.0])),
            ("anchor_pose", DoubleArray(vec![1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0])),
            ("pins_file", text("/no/such/file")),
            ("pin_sigma_metres", Double(-1.0)),
            ("map_frame", text("")),
            ("map_frame", text("odom")),
            ("transform_tolerance", Double(60.0)),
            ("use_sim_time", Integer(1)),
            ("method", text("best")),
            ("calibrate", text("sometimes")),
            ("ignore_ids", text("9-3")),
            ("ignore_ids", Integer(-3)),
            ("bodies", IntegerArray(vec![1, 2])),
            ("bodies.cart", IntegerArray(vec![1, 1])),
            ("bodies.cart", Integer(-1)),
            ("ratio", Double(1.5)),
        ] {
            let error = format!("{:#}", config(&[(name, value)]).unwrap_err());
            assert!(error.contains(name), "{name}: {error}");
        }
    }

    #[test]
    fn a_misspelt_name_gets_the_right_one() {
        let error = config(&[("marker_sise", Double(0.1))]).unwrap_err().to_string();
        assert_eq!(error, "there is no parameter marker_sise: did you mean marker_size?");
    }

    #[test]
    fn a_shared_section_may_hold_other_nodes_parameters_but_no_slip_of_ours() {
        let stops = |node, name| config_from(node, &[(name, Double(0.1))]).is_err();
        for name in ["base_frame_id", "laser_frame", "map_name", "marker_id", "size", "publish_tf", "transform_timeout"]
        {
            assert!(!stops("/**", name) && stops("/**/mapper", name), "{name}");
        }
        for name in ["markr_size", "Marker_Size", "markersize", "marker_sizes", "marker_size.7", "forzen", "mapfile"] {
            assert!(stops("/**", name), "{name}");
        }
        assert!(!stops("mapper", "qos_overrides./tf.publisher.depth"));
    }
}
