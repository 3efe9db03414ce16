//! Which of a bag's topics to use. Where several could be meant, the user is asked.

use std::path::Path;

use anyhow::{Result, bail, ensure};

use super::spool::{Kind, Spool, Topic, absolute};
use crate::io::footage;
use crate::io::intake::CameraTopics;
use crate::io::messages::{self, Detector};
use crate::io::reading::ReadOptions;
use crate::io::text::quoted;

/// Lists of topics are cut off here.
const LONGEST_LIST: usize = 40;

/// The topics to use, as indices into the spool's.
pub(super) struct Plan {
    pub cameras: Vec<CameraPlan>,
    pub transforms: Vec<usize>,
}

pub(super) struct CameraPlan {
    pub detections: usize,
    /// `None` where a file gives the calibration.
    pub camera_info: Option<usize>,
}

impl Plan {
    pub fn choose(spool: &mut Spool, path: &Path, options: &ReadOptions) -> Result<Self> {
        let frame_ids = first_frame_ids(spool)?;
        let topics = Topics { all: &spool.topics, path, frame_ids };
        let detections = topics.detections(&options.topics.detections)?;
        for (flag, count) in [
            ("--camera or --image-size", options.calibrations.len()),
            ("--camera-info", options.topics.camera_info.len()),
        ] {
            let cameras = detections.len();
            ensure!(
                count == 0 || count == cameras,
                "{flag} names {count} and there are {cameras} cameras: give one for each --detections, in the same order"
            );
        }
        let camera = |(sensor, &topic): (usize, &usize)| {
            let camera_info = match options.topics.camera_info.get(sensor) {
                _ if !options.calibrations.is_empty() => None,
                Some(name) => Some(topics.named(name, |topic| topic.kind == Kind::CameraInfo, "CameraInfo")?),
                None => Some(topics.camera_info(topic, detections.len())?),
            };
            Ok(CameraPlan { detections: topic, camera_info })
        };
        let cameras = detections.iter().enumerate().map(camera).collect::<Result<_>>()?;
        Ok(Self { cameras, transforms: topics.transforms(&detections) })
    }

    pub fn topic_names(&self, spool: &Spool) -> Vec<CameraTopics> {
        let name = |topic: usize| spool.topics[topic].name.escape_debug().to_string();
        let names = |camera: &CameraPlan| CameraTopics {
            detections: name(camera.detections),
            camera_info: camera.camera_info.map_or_else(|| "--camera".to_owned(), name),
        };
        self.cameras.iter().map(names).collect()
    }
}

/// The `frame_id` that each topic's first message starts with; empty where there is none.
fn first_frame_ids(spool: &mut Spool) -> Result<Vec<String>> {
    let mut frame_ids = vec![None; spool.topics.len()];
    for index in 0..spool.len() {
        if let slot @ None = &mut frame_ids[spool.entry(index).topic] {
            *slot = Some(messages::frame_id(spool.message(index)?).unwrap_or_default().to_owned());
        }
    }
    Ok(frame_ids.into_iter().map(Option::unwrap_or_default).collect())
}

struct Topics<'a> {
    all: &'a [Topic],
    path: &'a Path,
    frame_ids: Vec<String>,
}

impl Topics<'_> {
    /// The topics that have messages and pass a test.
    fn such_that(&self, test: impl Fn(&Topic) -> bool) -> Vec<usize> {
        (0..self.all.len()).filter(|&topic| self.all[topic].messages > 0 && test(&self.all[topic])).collect()
    }

    fn list(&self, topics: impl IntoIterator<Item = usize>) -> String {
        let line = |Topic { name, type_name, messages, .. }: &Topic| {
            format!("\n  {} ({}, {messages} messages)", name.escape_debug(), type_name.escape_debug())
        };
        let mut lines = topics.into_iter().map(|topic| line(&self.all[topic]));
        let shown: String = lines.by_ref().take(LONGEST_LIST).collect();
        match lines.count() {
            0 if shown.is_empty() => " none".to_owned(),
            0 => shown,
            more => format!("{shown}\n  and {more} more"),
        }
    }

    fn named(&self, name: &str, suits: impl Fn(&Topic) -> bool, what: &str) -> Result<usize> {
        let name = absolute(name);
        match self.such_that(|topic| topic.name == name && suits(topic)).first() {
            Some(&topic) => Ok(topic),
            None => bail!("the bag has no {what} on {name}. Its topics are:{}", self.list(0..self.all.len())),
        }
    }

    fn detections(&self, names: &[String]) -> Result<Vec<usize>> {
        let has_corners = |topic: &Topic| matches!(topic.kind, Kind::Detections(_));
        let mut chosen = Vec::new();
        for name in names {
            let topic =
                self.named(name, has_corners, "detections").or_else(|_| self.named(name, |_| true, "detections"))?;
            Detector::from_type(&self.all[topic].type_name).map_err(|error| error.context(absolute(name)))?;
            ensure!(!chosen.contains(&topic), "--detections names {name} twice");
            chosen.push(topic);
        }
        let found = self.such_that(has_corners);
        match found.len() {
            _ if !chosen.is_empty() => Ok(chosen),
            0 => bail!(
                "the bag has no detections with corners. {}Its topics are:{}{}",
                self.advice(),
                self.list(0..self.all.len()),
                self.command_for_images()
            ),
            1 => Ok(found),
            _ => bail!(
                "the bag has several topics of detections. Choose one with --detections TOPIC, or give that flag once \
                 for each camera:{}",
                self.list(found)
            ),
        }
    }

    /// What to use instead of the topic that comes closest to being detections.
    fn advice(&self) -> String {
        let of_markers = |topic: &Topic| {
            ["tag", "aruco", "fiducial", "alvar", "vision_msgs"].iter().any(|word| topic.type_name.contains(word))
        };
        let of_poses = |topic: &Topic| topic.type_name.ends_with("/PoseArray");
        let closest = [self.such_that(of_markers), self.such_that(of_poses)].concat();
        let advice = closest.iter().map(|&topic| &self.all[topic]).find_map(|topic| {
            Some(format!("On {}, {}. ", topic.name.escape_debug(), Detector::from_type(&topic.type_name).err()?))
        });
        advice.unwrap_or_default()
    }

    /// How to get detections from the bag's images, if it has any.
    fn command_for_images(&self) -> String {
        let images = self.such_that(|topic| messages::IMAGE_TYPES.contains(&topic.type_name.as_str()));
        if images.is_empty() { String::new() } else { format!("\nIt holds images. {}", footage::for_bag(self.path)) }
    }

    /// The CameraInfo with the detections' `frame_id`; among several, or with none, the one nearest by its name.
    fn camera_info(&self, detections: usize, cameras: usize) -> Result<usize> {
        let (name, frame_id) = (&self.all[detections].name, &self.frame_ids[detections]);
        let all = self.such_that(|topic| topic.kind == Kind::CameraInfo);
        ensure!(
            !all.is_empty(),
            "the bag has no CameraInfo: give the calibration with --camera camera.yaml, or else the images' size with --image-size 1920x1080"
        );
        let alike: Vec<_> = all.iter().copied().filter(|&topic| self.frame_ids[topic] == *frame_id).collect();
        let candidates = if alike.is_empty() || frame_id.is_empty() { &all } else { &alike };
        let nearness =
            |topic: usize| namespace(name).zip(namespace(&self.all[topic].name)).take_while(|(a, b)| a == b).count();
        let most = candidates.iter().map(|&topic| nearness(topic)).max();
        let nearest: Vec<_> = candidates.iter().copied().filter(|&topic| Some(nearness(topic)) == most).collect();
        match nearest[..] {
            [topic] if !alike.is_empty() || frame_id.is_empty() || self.frame_ids[topic].is_empty() => Ok(topic),
            [topic] if cameras == 1 || most > Some(0) && all.len() >= cameras => {
                tracing::warn!(
                    "the detections are in the frame {} and the CameraInfo on {} in {}: check that it is the same camera",
                    quoted(frame_id),
                    self.all[topic].name.escape_debug(),
                    quoted(&self.frame_ids[topic])
                );
                Ok(topic)
            }
            _ => bail!(
                "it is unclear which CameraInfo belongs to {}. Choose with --camera-info TOPIC, or give --camera FILE:{}",
                name.escape_debug(),
                self.list(all)
            ),
        }
    }

    /// `/tf` and `/tf_static`, and their like in the detections' namespace: other namespaces are other robots'.
    fn transforms(&self, detections: &[usize]) -> Vec<usize> {
        let is_transform = |topic: &Topic| matches!(topic.kind, Kind::Tf | Kind::TfStatic);
        let is_above = |topic: &Topic, below: usize| {
            let mut below = namespace(&self.all[below].name);
            namespace(&topic.name).all(|part| below.next() == Some(part))
        };
        let (all, ours) = (
            self.such_that(is_transform),
            self.such_that(|topic| is_transform(topic) && detections.iter().any(|&below| is_above(topic, below))),
        );
        let one_robot =
            all.windows(2).all(|pair| namespace(&self.all[pair[0]].name).eq(namespace(&self.all[pair[1]].name)));
        if one_robot { all } else { ours }
    }
}

/// The parts of a topic's name before the last.
fn namespace(topic: &str) -> impl Iterator<Item = &str> {
    topic.rsplit_once('/').unwrap_or_default().0.split('/').skip(1)
}
