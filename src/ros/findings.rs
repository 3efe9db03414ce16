//! What has been found of the sensor, for `/diagnostics` and the log.

use std::collections::HashSet;

use crate::mapping::sensor::{Finding, Sensor};

pub(super) struct Findings {
    /// Each camera's topic of detections, where there are several to tell apart.
    cameras: Vec<String>,
    /// The sentences that have been logged, without their figures, which change with every solve.
    logged: HashSet<String>,
}

impl Findings {
    pub fn new(cameras: Vec<String>) -> Self {
        Self { cameras: if cameras.len() > 1 { cameras } else { Vec::new() }, logged: HashSet::new() }
    }

    /// The problems, and then what is corrected for. Each is logged when it is first found.
    pub fn sentences(&mut self, sensor: &Sensor) -> [Vec<String>; 2] {
        let mut sorted = [Vec::new(), Vec::new()];
        for Finding { camera, text, is_problem } in sensor.findings() {
            let topic = camera.and_then(|camera| self.cameras.get(usize::from(camera)));
            let wording = format!("{camera:?} {}", text.replace(|letter: char| !letter.is_alphabetic(), ""));
            let sentence = topic.map_or(text.clone(), |topic| format!("{topic}: {text}"));
            match (self.logged.insert(wording), is_problem) {
                (true, true) => tracing::warn!("{sentence}"),
                (true, false) => tracing::info!("{sentence}; that is corrected for"),
                (false, _) => {}
            }
            sorted[usize::from(!is_problem)].push(sentence);
        }
        sorted
    }
}
