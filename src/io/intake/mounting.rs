//! Gives a frame its camera's mounting and the robot's odometry, and explains why it got none.

use super::notices::Subject;
use super::options::IntakeOptions;
use super::track::{LATEST_MESSAGE, Miss};
use super::tree::Tree;
use crate::io::text::quoted;
use crate::mapping::input::{Frame, Stamp};

/// TF that trails a stamp by more than this many seconds has stopped, and is not waited for.
const STALLED: f64 = 2.0;
/// The lack of a mounting or of odometry is reported at this frame, so that TF has had time to start.
const FRAMES_OF_GRACE: u64 = 30;

/// What one camera's frames have had from TF.
#[derive(Debug, Default)]
pub(super) struct History {
    frames: u64,
    mounted: bool,
    /// The latest stamp that had odometry, and its run.
    latest: Option<(Stamp, u32)>,
}

impl History {
    /// Fills in what TF knows at the frame's stamp. `None` if the frame `may_wait` and more is about to be known.
    pub fn place(
        &mut self,
        frame: &mut Frame,
        tree: &mut Tree,
        camera: &str,
        use_odometry: bool,
        may_wait: bool,
    ) -> Option<()> {
        tree.find_base(camera);
        let stamp = frame.stamp.unwrap_or_default();
        let mounting = tree.mounting(camera, stamp);
        let wanted = use_odometry && frame.stamp.is_some() && mounting != Err(Miss::Unknown);
        let mut odometry = if wanted { tree.odometry(stamp) } else { Err(Miss::Unknown) };
        // After the clock goes back, TF may still hold the same stamps from before.
        if let (Ok(found), Some((latest, run))) = (odometry, self.latest)
            && latest.since(stamp) > LATEST_MESSAGE
            && found.run <= run
        {
            odometry = Err(Miss::NotYet(0.0));
        }
        let is_coming = |miss: Option<Miss>| matches!(miss, Some(Miss::NotYet(behind)) if behind < STALLED);
        if may_wait && (is_coming(mounting.err()) || is_coming(odometry.err())) {
            return None;
        }
        frame.base_from_camera = mounting.ok();
        frame.odometry = odometry.ok().filter(|_| mounting.is_ok());
        self.frames += 1;
        self.mounted |= mounting.is_ok();
        if let Some(odometry) = frame.odometry {
            let same_run = self.latest.filter(|&(_, run)| run == odometry.run);
            self.latest = same_run.max(Some((stamp, odometry.run)));
        }
        Some(())
    }

    /// What is wrong with TF for this camera. It speaks once, and only where there is TF at all.
    pub fn advice(&self, tree: &Tree, camera: &str, options: &IntakeOptions) -> Option<(Subject, String)> {
        if self.frames != FRAMES_OF_GRACE {
            return None;
        }
        let audience = options.audience();
        let (base, odom) = (quoted(tree.names.base.as_deref().unwrap_or("base_link")), quoted(&tree.names.odom));
        let shown = quoted(camera);
        if !self.mounted {
            let is_robot = tree.names.base.is_some() || tree.has_parent(camera) || tree.has_children(&tree.names.odom);
            let advice = format!(
                "TF does not lead from {base} to the camera's frame {shown}, so its mounting and odometry are not \
                 used: publish that transform, or name the base with {}",
                audience.setting("base_frame")
            );
            is_robot.then_some((Subject::NotMounted, advice))
        } else if !options.odometry || self.latest.is_some() {
            None
        } else if tree.has_odometry() {
            let advice = format!(
                "TF from {odom} to {base} does not cover the images' stamps, so odometry is not used: are both on one clock?"
            );
            Some((Subject::NoOdometry, advice))
        } else {
            let advice = format!(
                "TF does not lead from {odom} to {base}, so there is no odometry. If its frame has another name, give it with {}",
                audience.setting("odom_frame")
            );
            Some((Subject::NoOdometry, advice))
        }
    }
}
