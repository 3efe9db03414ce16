//! `marker_disambig simulate`.

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};

use super::{console, imperfections};
use crate::io::output;
use crate::io::text::shell_word;
use crate::simulation::recipe::LensKind;
use crate::simulation::robot::{OdometryFault, Robot};
use crate::simulation::{Recipe, Scene, Site, files};

const EXAMPLES: &str = "\
Examples:
  marker_disambig simulate room --out scene
  marker_disambig simulate corridor --seed 7 --noise 2 --outliers 0.03 --out scene
  marker_disambig simulate stairs --noise 0.3 --focal-error 0.04 --readout 0.025 --out phone
  marker_disambig simulate hall --marker-count 1000 --out warehouse
  marker_disambig simulate robot --visit 1 --odometry-faults slip,gap --out second_drive";

/// Markers times laps. A hall of this size has about 800,000 frames.
const LARGEST_SCENE: usize = 50_000;
/// Far more than any detector's noise; beyond it few outlines are still those of a square.
const MOST_NOISE_PX: f64 = 20.0;

/// Write a seeded scene with its truth, as a CSV and as a bag
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub(super) struct Arguments {
    /// The kind of place
    #[arg(value_enum, default_value_t = Site::Room)]
    site: Site,
    /// The folder for the scene's files
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The same seed and options give the same scene
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// How many markers; the place grows to hold them [default: by site]
    #[arg(long, value_name = "N")]
    marker_count: Option<usize>,
    /// The standard deviation of each corner coordinate [default: by site]
    #[arg(long, value_name = "PIXELS")]
    noise: Option<f64>,
    /// The camera's lens
    #[arg(long, value_enum, default_value_t = LensKind::Pinhole)]
    lens: LensKind,
    /// Images a second from a hand-held camera [default: 10]
    #[arg(long, value_name = "HZ", value_parser = imperfections::within(1.0..=120.0))]
    frame_rate: Option<f64>,
    /// Make about half of the markers smaller or larger than the rest
    #[arg(long)]
    mixed_sizes: bool,
    /// How often the route is covered [default: 1, or 2 for the robot]
    #[arg(long, value_name = "N")]
    laps: Option<usize>,
    /// Another number gives another walk or drive among the same markers
    #[arg(long, value_name = "N", default_value_t = 0)]
    visit: u32,
    /// Shuffle the frames and drop their stamps, as in a folder of photos
    #[arg(long, conflicts_with_all = ["rear_camera", "odometry_faults"])]
    unordered: bool,
    /// The share of detections with a wrong id, a bad corner or turned corners
    #[arg(long, value_name = "SHARE", default_value_t = 0.0)]
    outliers: f64,
    /// Print one id twice
    #[arg(long)]
    printed_twice: bool,
    /// State one marker's size a fifth too small
    #[arg(long)]
    wrong_size: bool,
    /// Give the robot a second camera that looks backwards
    #[arg(long)]
    rear_camera: bool,
    /// What goes wrong with the robot's odometry, separated by commas
    #[arg(long, value_enum, value_name = "FAULTS", value_delimiter = ',')]
    odometry_faults: Vec<OdometryFault>,
    #[command(flatten)]
    sensor: imperfections::Flags,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let recipe = arguments.recipe()?;
    output::check_folder(&arguments.out)?;
    let scene = recipe.simulate();
    tracing::info!("writing the scene");
    files::write(&scene, &arguments.out)?;
    console::print(&arguments.summary(&recipe, &scene))
}

impl Arguments {
    fn recipe(&self) -> Result<Recipe> {
        let usual = Recipe::new(self.site, self.seed);
        let recipe = Recipe {
            markers: self.marker_count.unwrap_or(usual.markers),
            noise_px: self.noise.unwrap_or(usual.noise_px),
            lens: self.lens,
            imperfections: self.sensor.imperfections(self.seed),
            frame_rate: self.frame_rate.unwrap_or(usual.frame_rate),
            mixed_sizes: self.mixed_sizes,
            laps: self.laps.unwrap_or(usual.laps),
            visit: self.visit,
            unordered: self.unordered,
            outlier_rate: self.outliers,
            printed_twice: self.printed_twice,
            wrong_size: self.wrong_size,
            robot: Robot { rear_camera: self.rear_camera, faults: self.odometry_faults.clone() },
            ..usual
        };
        ensure!(recipe.markers >= 2, "--marker-count must be at least 2");
        ensure!(recipe.laps >= 1, "--laps must be at least 1");
        let size = recipe.markers.saturating_mul(recipe.laps);
        ensure!(size <= LARGEST_SCENE, "--marker-count times --laps must be at most {LARGEST_SCENE}");
        let fastest = usual.frame_rate * LARGEST_SCENE as f64 / size as f64;
        ensure!(recipe.frame_rate <= fastest, "--frame-rate must be at most {fastest:.0} for a scene this large");
        ensure!(
            (0.0..=MOST_NOISE_PX).contains(&recipe.noise_px),
            "--noise must be between 0 and {MOST_NOISE_PX} pixels"
        );
        ensure!((0.0..=1.0).contains(&self.outliers), "--outliers must be a share between 0 and 1, such as 0.03");
        let wheeled = self.site == Site::Robot || recipe.robot == Robot::default();
        ensure!(wheeled, "--rear-camera and --odometry-faults need a robot: marker_disambig simulate robot ...");
        match (self.site, self.sensor.for_a_robot()) {
            (Site::Robot, _) => ensure!(self.frame_rate.is_none(), "--frame-rate is for a hand-held camera"),
            (_, Some(flag)) => bail!("{flag} needs a robot: marker_disambig simulate robot ..."),
            (_, None) => {}
        }
        Ok(recipe)
    }

    fn summary(&self, recipe: &Recipe, scene: &Scene) -> String {
        let markers = scene.truth.markers.len() + usize::from(scene.truth.printed_twice.is_some());
        if markers < recipe.markers {
            let left_out = recipe.markers - markers;
            tracing::warn!("left out {left_out} of {} markers: the walk did not join them to the rest", recipe.markers);
        }
        let detections: usize = scene.frames.iter().map(|frame| frame.detections.len()).sum();
        let [bag, sizes] = ["bag", "markers.yaml"].map(|name| shell_word(&self.out.join(name)));
        let raw = if self.lens == LensKind::Pinhole { "" } else { " --rectified false" };
        let topics =
            if self.rear_camera { " --detections /front/detections --detections /rear/detections" } else { "" };
        format!(
            "{markers} markers, {} frames and {detections} detections are in {}. Map them with\n  \
             marker_disambig map {bag} --markers {sizes}{raw}{topics} --out result\n",
            scene.frames.len(),
            self.out.display()
        )
    }
}
