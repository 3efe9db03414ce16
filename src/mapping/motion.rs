//! How things were moving when each image was taken, from its neighbours in time.
//!
//! A rolling shutter displaces a corner by its velocity in the image, and a late stamp displaces the odometry by the
//! robot's. Both are measured here with no map, and stay with the frame, since a keyframe loses its neighbours.

use std::borrow::Borrow;
use std::sync::Arc;

use nalgebra::{SVector, Vector2};
use rayon::prelude::*;

use super::input::{Detection, Frame, Trail, time_order};
use crate::geometry::optics::Flow;
use crate::geometry::pose::{Twist, log};

/// A corner's velocity is taken over at least the first of these seconds, or noise would swamp it, and at most the
/// second, or it would have changed.
const FLOW_SPAN: [f64; 2] = [0.025, 0.21];
/// A track is broken where it speeds up by more than its mean step and this many pixels: one end is a wrong detection.
const SMOOTH_PX: f64 = 6.0;
/// Odometry further off in seconds than this says nothing about a frame's trail.
const TRAIL_SPAN: f64 = 1.0;
/// No more frames are searched on either side, however fast the camera or however stuck its clock.
const MOST_NEIGHBOURS: usize = 128;

type Coordinates = SVector<f64, 8>;

/// What a frame's neighbours say of it.
pub(crate) struct Motion {
    flows: Vec<Flow>,
    trail: Option<Arc<Trail>>,
}

/// Gives each frame that does not know its motion the one that its neighbours show.
pub(crate) fn measure_all(frames: &mut [Frame]) {
    if frames.iter().all(|frame| frame.knows_motion) {
        return;
    }
    let mut order = time_order(frames, (0..frames.len()).collect());
    order.sort_by_key(|&index| frames[index].sensor);
    let sequence: Vec<&Frame> = order.iter().map(|&index| &frames[index]).collect();
    let unknown = (0..order.len()).into_par_iter().filter(|&place| !sequence[place].knows_motion);
    let motions: Vec<_> = unknown.map(|place| (order[place], Motion::measure(&sequence, place))).collect();
    motions.into_iter().for_each(|(index, motion)| motion.give_to(&mut frames[index]));
}

impl Motion {
    /// The motion of `sequence[place]`, where each camera's frames stand together and in order of time.
    pub fn measure(sequence: &[impl Borrow<Frame>], place: usize) -> Self {
        let frame = sequence[place].borrow();
        let earlier = beside(frame, sequence[..place].iter().rev().map(Borrow::borrow), -1.0);
        let later = beside(frame, sequence[place + 1..].iter().map(Borrow::borrow), 1.0);
        let track = |(slot, detection)| Track::new(detection, slot, earlier.clone(), later.clone());
        let tracks: Vec<Track> = frame.detections.iter().enumerate().map(track).collect();
        let flow_of =
            |flow: Coordinates| -> Flow { std::array::from_fn(|k| [flow[2 * k] as f32, flow[2 * k + 1] as f32]) };
        Self {
            flows: flows(&tracks).into_iter().map(flow_of).collect(),
            trail: trail(frame, earlier, later).map(Arc::new),
        }
    }

    /// `frame` must be the one that was measured.
    pub fn give_to(self, frame: &mut Frame) {
        frame.detections.iter_mut().zip(self.flows).for_each(|(detection, flow)| detection.flow = flow);
        (frame.trail, frame.knows_motion) = (self.trail, true);
    }
}

/// The same camera's frames on one side of `frame`, nearest first, each with its seconds after it.
fn beside<'a>(
    frame: &'a Frame,
    others: impl Iterator<Item = &'a Frame> + Clone,
    side: f64,
) -> impl Iterator<Item = (f64, &'a Frame)> + Clone {
    others.take(MOST_NEIGHBOURS).map_while(move |other| {
        let seconds = other.stamp?.since(frame.stamp?);
        (other.sensor == frame.sensor && (0.0..TRAIL_SPAN).contains(&(seconds * side))).then_some((seconds, other))
    })
}

/// The seconds from a detection to another of its marker, and how far the corners have gone.
type Displacement = (f64, Coordinates);

/// The two nearest steps from a detection, back in time and ahead.
struct Track([[Option<Displacement>; 2]; 2]);

impl Track {
    fn new<'a>(
        detection: &Detection,
        slot: usize,
        earlier: impl Iterator<Item = (f64, &'a Frame)>,
        later: impl Iterator<Item = (f64, &'a Frame)>,
    ) -> Self {
        Self([steps(detection, slot, earlier), steps(detection, slot, later)])
    }

    /// The central difference, if the track runs smoothly through the detection.
    fn central(&self) -> Option<Coordinates> {
        let ((back, from), (ahead, to)) = self.0[0][0].zip(self.0[1][0])?;
        let (incoming, outgoing) = (from / back, to / ahead);
        let smooth = (outgoing - incoming).amax() < (outgoing + incoming).amax() / 2.0 + SMOOTH_PX / ahead.min(-back);
        smooth.then(|| (incoming * ahead - outgoing * back) / (ahead - back))
    }

    /// The velocity between the two steps on one side.
    fn beside(&self, side: usize) -> Option<Coordinates> {
        let ((near, first), (far, second)) = self.0[side][0].zip(self.0[side][1])?;
        Some((second - first) / (far - near))
    }

    /// The slower of the one-sided differences.
    fn one_sided(&self) -> Option<Coordinates> {
        let velocities = self.0.iter().filter_map(|[nearest, _]| nearest.map(|(seconds, shift)| shift / seconds));
        velocities.min_by(|a, b| a.norm().total_cmp(&b.norm()))
    }
}

/// The velocities of one frame's detections.
///
/// One that shared its detection's noise would bias the readout time. So where a track ends, the velocity beside the
/// detection is used, and is brought to its moment by what the other tracks show. Only if no track runs through the
/// frame, as in the newest one live, do detections take part in their own velocities.
fn flows(tracks: &[Track]) -> Vec<Coordinates> {
    let mut own: Vec<_> = tracks.iter().map(Track::central).collect();
    let runs_through = own.iter().any(Option::is_some);
    if !runs_through {
        own = tracks.iter().map(Track::one_sided).collect();
    }
    let lags = [0, 1]
        .map(|side| mean_shift(tracks.iter().zip(&own).filter_map(|(track, own)| Some((*own)? - track.beside(side)?))));
    let common = mean_shift(own.iter().flatten().copied());
    let borrowed = |track: &Track| {
        let beside = (0..2).filter_map(|side| Some(track.beside(side)? + lags[side])).filter(|_| runs_through);
        beside.min_by(|a, b| (a - common).norm().total_cmp(&(b - common).norm())).unwrap_or(common)
    };
    tracks.iter().zip(&own).map(|(track, own)| own.unwrap_or_else(|| borrowed(track))).collect()
}

/// The mean over all corners, given to each of the four; zero for none.
fn mean_shift(velocities: impl Iterator<Item = Coordinates>) -> Coordinates {
    let (sum, count) = velocities.fold((Coordinates::zeros(), 0.0), |(sum, count), each| (sum + each, count + 4.0));
    let mean = [0, 1].map(|axis| sum.iter().skip(axis).step_by(2).sum::<f64>() / f64::max(count, 1.0));
    Coordinates::from_fn(|row, _| mean[row % 2])
}

/// The first two usable steps to the same marker in these neighbours.
fn steps<'a>(
    detection: &Detection,
    slot: usize,
    mut neighbours: impl Iterator<Item = (f64, &'a Frame)>,
) -> [Option<Displacement>; 2] {
    let coordinates = |detection: &Detection| Coordinates::from_column_slice(detection.corners.as_flattened());
    let width = (Vector2::from(detection.corners[0]) - Vector2::from(detection.corners[2])).norm();
    let mut after = |(start, gone): Displacement| {
        let usable = neighbours.by_ref().skip_while(|(seconds, _)| (seconds - start).abs() < FLOW_SPAN[0]);
        usable.take_while(|(seconds, _)| (seconds - start).abs() <= FLOW_SPAN[1]).find_map(|(seconds, frame)| {
            let same = |other: &&Detection| other.id == detection.id;
            let other = frame.detections.get(slot).filter(same).or_else(|| frame.detections.iter().find(same))?;
            let shift = coordinates(other) - coordinates(detection);
            // Between two frames a marker keeps its outline, and does not cross the image.
            let step = shift - gone;
            let across = |start: usize| (step.fixed_rows::<2>(start) - step.fixed_rows::<2>(start + 4)).norm();
            let follows =
                across(0).max(across(2)) < SMOOTH_PX + width / 4.0 && step.amax() < frame.camera.extent().x / 3.0;
            follows.then_some((seconds, shift))
        })
    };
    let nearest = after((0.0, Coordinates::zeros()));
    [nearest, nearest.and_then(after)]
}

/// The odometry around the frame's stamp. Beyond the last neighbour on either side the robot keeps its speed.
fn trail<'a>(
    frame: &Frame,
    earlier: impl Iterator<Item = (f64, &'a Frame)>,
    later: impl Iterator<Item = (f64, &'a Frame)>,
) -> Option<Trail> {
    let now = frame.odometry.filter(|_| !frame.detections.is_empty())?;
    let sample = |(seconds, other): (f64, &Frame)| {
        let then = other.odometry.filter(|then| then.run == now.run && seconds.abs() >= FLOW_SPAN[0])?;
        Some((seconds, then.odom_from_base))
    };
    let mut samples: Vec<_> = earlier.filter_map(sample).collect();
    samples.reverse();
    samples.push((0.0, now.odom_from_base));
    samples.extend(later.filter_map(sample));
    let at = |seconds: f64| -> Twist {
        let next = samples.partition_point(|sample| sample.0 < seconds).clamp(1, samples.len() - 1);
        let [(start, from), (end, to)] = [samples[next - 1], samples[next]]
            .map(|(seconds, pose)| (seconds, log(&now.odom_from_base.inv_mul(&pose))));
        from + (to - from) * ((seconds - start) / (end - start)).clamp(-1e3, 1e3)
    };
    (samples.len() > 1).then(|| Trail(Trail::SECONDS.map(at)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::camera::Camera;
    use crate::geometry::pose::{Pose, exp};
    use crate::mapping::input::{MarkerId, Odometry};

    /// A square whose x is `100 + 200 t + 300 t²`, from a robot on an arc, at 20 Hz.
    fn film() -> Vec<Frame> {
        let shoot = |index: u32| {
            let (time, mut frame) = (f64::from(index) / 20.0, Frame::new(Arc::new(Camera::unknown([1280, 720]))));
            let x = 100.0 + 200.0 * time + 300.0 * time * time;
            frame.set_stamp(time);
            frame.add_detection(MarkerId(1), [[x, 50.0], [x + 40.0, 50.0], [x + 40.0, 90.0], [x, 90.0]]);
            frame.odometry = Some(Odometry::new(arc(time), 0, 0.0, 0.0));
            frame
        };
        (0..21).map(shoot).collect()
    }

    fn arc(seconds: f64) -> Pose {
        exp(&(Twist::new(0.5, 0.0, 0.0, 0.0, 0.0, 0.4) * seconds))
    }

    #[test]
    fn corners_and_the_robot_get_their_true_velocities() {
        let mut frames = film();
        frames.remove(11);
        measure_all(&mut frames);
        assert!((frames[10].detections[0].flow[2][0] - 500.0).abs() < 0.01);
        for (frame, seconds) in [(0, -0.15), (10, -0.15), (10, 0.2), (19, 0.05)] {
            let (motion, _) = frames[frame].trail.as_ref().unwrap().at(seconds);
            assert!(log(&motion.inv_mul(&arc(seconds))).norm() < 1e-9);
        }
    }

    #[test]
    fn at_the_end_of_its_track_a_detection_has_no_say_in_its_velocity() {
        let mut frames = film();
        for frame in &mut frames[..=10] {
            frame.add_detection(MarkerId(2), frame.detections[0].corners.map(|[x, y]| [x, y + 200.0]));
        }
        frames[10].detections[1].corners[0][0] += 3.0;
        measure_all(&mut frames);
        assert!((frames[10].detections[1].flow[0][0] - 500.0).abs() < 0.01);
    }

    #[test]
    fn a_misread_id_does_not_spoil_its_neighbours() {
        let mut frames = film();
        frames[11].detections[0].corners.iter_mut().for_each(|corner| corner[1] += 300.0);
        measure_all(&mut frames);
        let [x, y] = frames[10].detections[0].flow[0];
        assert!((x - 500.0).abs() < 20.0 && y == 0.0, "{x} {y}");
    }
}
