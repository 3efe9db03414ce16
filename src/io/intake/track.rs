//! The recent history of one moving transform, cut into runs wherever it cannot be one continuous motion.

use std::collections::VecDeque;

use crate::geometry::pose::{Pose, angle_between, distance_between};
use crate::mapping::input::Stamp;

/// A stamp further behind the latest than this many seconds is a clock that went back; a nearer one is a late message.
pub(super) const LATEST_MESSAGE: f64 = 1.0;
/// Samples this many seconds apart are always close enough to interpolate.
const SHORT_INTERVAL: f64 = 0.5;
/// A slow publisher's interval may be up to this many seconds, if it is no more than twice the one before.
const LONG_INTERVAL: f64 = 2.5;
// Each pair is metres, then radians.
/// The speed assumed at the start: a brisk robot's.
const STARTING_SPEED: [f64; 2] = [3.0, 3.0];
/// More acceleration than wheels can give.
const ACCELERATION: [f64; 2] = [10.0, 20.0];
/// A step may exceed what speed and acceleration allow by this much, as stamps jitter and filters correct.
const SLACK: [f64; 2] = [0.15, 0.2];

/// A transform at one time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub stamp: Stamp,
    pub pose: Pose,
    /// Later runs have higher numbers, across all tracks. Static transforms have 0.
    pub run: u32,
    /// Metres driven and radians turned since the run began.
    pub travel: [f64; 2],
}

/// Why there is no transform for a stamp.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Miss {
    /// The latest sample is this many seconds too early.
    NotYet(f64),
    /// It is before the history, or between two runs, or the frames are not connected.
    Unknown,
}

/// Why a new run began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Break {
    Gap,
    Jump,
    ClockWentBack,
}

#[derive(Debug)]
pub(super) struct Track {
    /// In order of stamp; never empty.
    samples: VecDeque<Sample>,
    speed: [f64; 2],
    interval: f64,
    /// Whether any two samples have ever differed.
    has_moved: bool,
}

impl Track {
    /// `runs` counts the runs of all tracks.
    pub fn new(stamp: Stamp, pose: Pose, runs: &mut u32) -> Self {
        let samples = VecDeque::from([start_run(stamp, pose, runs)]);
        Self { samples, speed: STARTING_SPEED, interval: LONG_INTERVAL / 2.0, has_moved: false }
    }

    pub fn latest(&self) -> Sample {
        self.samples[self.samples.len() - 1]
    }

    /// Adds a sample, keeping the latest `capacity`.
    pub fn add(&mut self, stamp: Stamp, pose: Pose, capacity: usize, runs: &mut u32) -> Option<Break> {
        let latest = self.latest();
        self.has_moved |= pose != latest.pose;
        let interval = stamp.since(latest.stamp);
        if interval < -LATEST_MESSAGE {
            *self = Self { has_moved: self.has_moved, ..Self::new(stamp, pose, runs) };
            return Some(Break::ClockWentBack);
        }
        let broken = if interval > 0.0 {
            let step = step_between(&latest.pose, &pose);
            let broken = self.judge(&pose, step, interval);
            let travel = [0, 1].map(|kind| latest.travel[kind] + step[kind]);
            self.samples
                .push_back(broken.map_or(Sample { stamp, pose, travel, ..latest }, |_| start_run(stamp, pose, runs)));
            broken
        } else {
            self.insert_late(stamp, pose);
            None
        };
        self.samples.drain(..self.samples.len().saturating_sub(capacity));
        broken
    }

    /// Whether the step to `pose` ends the run. Learns the speed and the interval from it.
    fn judge(&mut self, pose: &Pose, step: [f64; 2], interval: f64) -> Option<Break> {
        let expected = self.speed.map(|speed| speed * interval);
        let possible = [0, 1].map(|kind| expected[kind] + ACCELERATION[kind] * interval * interval + SLACK[kind]);
        // A reset close to the origin is no great step, but it lands on the origin exactly.
        let reset =
            *pose == Pose::identity() && (0..2).any(|kind| step[kind] > 2.0 * expected[kind] + SLACK[kind] / 10.0);
        let gap = interval > (2.0 * self.interval).clamp(SHORT_INTERVAL, LONG_INTERVAL);
        self.speed = [0, 1].map(|kind| step[kind].min(possible[kind]) / interval);
        self.interval = if gap { interval.min(2.0 * self.interval) } else { interval };
        if gap {
            Some(Break::Gap)
        } else {
            (reset || (0..2).any(|kind| step[kind] > possible[kind])).then_some(Break::Jump)
        }
    }

    /// A late sample is used if it lies on the way between two of one run.
    fn insert_late(&mut self, stamp: Stamp, pose: Pose) {
        let place = self.samples.partition_point(|sample| sample.stamp < stamp);
        if let Ok(expected) = self.at(stamp)
            && self.samples[place].stamp != stamp
            && step_between(&expected.pose, &pose).iter().zip(SLACK).all(|(&off, slack)| off < slack)
        {
            self.samples.insert(place, Sample { pose, ..expected });
        }
    }

    /// The transform at `stamp`, interpolated within a run and never extrapolated.
    pub fn at(&self, stamp: Stamp) -> Result<Sample, Miss> {
        let place = self.samples.partition_point(|sample| sample.stamp < stamp);
        let after = self.samples.get(place).ok_or_else(|| Miss::NotYet(stamp.since(self.latest().stamp)))?;
        if after.stamp == stamp {
            return Ok(*after);
        }
        let before = place.checked_sub(1).map(|place| &self.samples[place]);
        let before = before.filter(|before| before.run == after.run).ok_or(Miss::Unknown)?;
        let share = stamp.since(before.stamp) / after.stamp.since(before.stamp);
        Ok(Sample {
            stamp,
            pose: before.pose.try_lerp_slerp(&after.pose, share, f64::EPSILON).unwrap_or_else(|| {
                let translation = before.pose.translation.vector.lerp(&after.pose.translation.vector, share);
                Pose::from_parts(translation.into(), before.pose.rotation)
            }),
            run: after.run,
            travel: [0, 1].map(|kind| before.travel[kind] + (after.travel[kind] - before.travel[kind]) * share),
        })
    }

    /// The transform, if it has been sent several times and was always the same: a fixed one that is sent on `/tf`.
    pub fn constant(&self) -> Option<Sample> {
        (!self.has_moved && self.samples.len() > 1).then(|| self.latest())
    }
}

fn start_run(stamp: Stamp, pose: Pose, runs: &mut u32) -> Sample {
    *runs = runs.wrapping_add(1);
    Sample { stamp, pose, run: *runs, travel: [0.0; 2] }
}

fn step_between(from: &Pose, to: &Pose) -> [f64; 2] {
    // The angle between equal rotations comes out a little above zero, and would add up while parked.
    [distance_between(from, to), if from.rotation == to.rotation { 0.0 } else { angle_between(from, to) }]
}
