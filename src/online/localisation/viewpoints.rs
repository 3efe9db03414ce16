//! Follows each camera from one viewpoint to the next.

use std::collections::BTreeMap;

use crate::mapping::input::{Detection, Frame};
use crate::mapping::viewpoints::{Outline, Viewpoint};

#[derive(Default)]
pub(super) struct LatestViewpoints {
    /// Each with its number, by camera and by the body whose markers are seen.
    latest: BTreeMap<(u16, Option<usize>), (u64, Viewpoint)>,
    count: u64,
}

impl LatestViewpoints {
    /// The number of the viewpoint that these detections are seen from, and whether the camera was there already.
    pub fn visit<'a>(
        &mut self,
        frame: &Frame,
        body: Option<usize>,
        detections: impl Iterator<Item = &'a Detection>,
        noise_px: f64,
    ) -> (u64, bool) {
        let outlines: Vec<_> = detections.map(|each| (each.id, Outline::new(frame, &each.corners))).collect();
        let (number, viewpoint) = self.latest.entry((frame.sensor, body)).or_default();
        let repeated = outlines.is_empty() || viewpoint.is_kept(&outlines, noise_px as f32);
        if !repeated {
            self.count += 1;
            (*number, *viewpoint) = (self.count, Viewpoint::default());
        }
        outlines.into_iter().for_each(|(id, outline)| _ = viewpoint.add(id, outline));
        (*number, repeated)
    }
}
