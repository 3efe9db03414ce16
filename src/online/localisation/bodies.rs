//! Poses the bodies in a frame.

use super::{Localiser, camera_on, track_of};
use crate::mapping::bodies;
use crate::mapping::input::Frame;
use crate::mapping::map::Map;
use crate::mapping::settings::Settings;
use crate::mapping::solution::{BodyPose, CameraPose};
use crate::online::Processed;

impl Localiser {
    /// Places the camera in the site and against each of the `shown` bodies, and from those the bodies in the site.
    pub(super) fn process_with_bodies(
        &mut self,
        frame: &Frame,
        shown: &[usize],
        map: &Map,
        settings: &Settings,
    ) -> Processed {
        let mut processed = self.process_rigid(&map.bodies.part(frame, None), None, map, settings);
        let in_map = processed.result.camera.clone().filter(|camera| camera.component == 0);
        let in_map = in_map.or_else(|| self.predicted_camera(frame));
        let mut decisions = vec![(None, std::mem::take(&mut processed.result.decisions))];
        for &index in shown {
            let body = &map.bodies.iter().as_slice()[index];
            let own = self.process_rigid(&map.bodies.part(frame, Some(index)), Some(index), map, settings).result;
            let on_body = own.camera.filter(|camera| Some(camera.component) == map.body_component(body));
            let pose = in_map.as_ref().zip(on_body).and_then(|(in_map, on_body)| BodyPose::new(body, in_map, &on_body));
            processed.result.bodies.extend(pose);
            decisions.push((Some(index), own.decisions));
        }
        processed.result.decisions = bodies::merged(&map.bodies, frame, decisions);
        processed
    }

    /// Where odometry, or another camera of its rig, puts a camera that no fixed marker places.
    fn predicted_camera(&self, frame: &Frame) -> Option<CameraPose> {
        let belief = self.trackers.get(&track_of(frame, 0))?.predict(frame)?;
        let (map_from_camera, covariance) = camera_on(frame, &belief.map_from_base, &belief.whole_covariance());
        Some(CameraPose { component: 0, map_from_camera, covariance, probability: 1.0 })
    }
}
