//! The flags of `simulate` that make the sensor differ from what is stated.

use std::ops::RangeInclusive;

use crate::simulation::imperfections::{Imperfections, Offset, Statement};

#[derive(clap::Args)]
#[command(next_help_heading = "An imperfect sensor")]
pub(super) struct Flags {
    /// Some of each imperfection, drawn from the seed; the flags below replace single ones
    #[arg(long)]
    realistic: bool,
    /// How much longer the focal length is than stated, such as 0.04 or -0.33
    #[arg(long, value_name = "SHARE", value_parser = within(-0.75..=3.0))]
    focal_error: Option<f64>,
    /// How far the principal point is from the stated one, in pixels
    #[arg(long, value_name = "X,Y", allow_hyphen_values = true, value_parser = list_within::<2>(200.0))]
    centre_error: Option<[f64; 2]>,
    /// Distortion that is not stated; terms left out are 0
    #[arg(long, value_name = "K1,K2,P1,P2", allow_hyphen_values = true, value_parser = list_within::<4>(1.0))]
    distortion_error: Option<[f64; 4]>,
    /// What the calibration states of the lens
    #[arg(long, value_enum, default_value_t = Statement::Full)]
    calibration: Statement,
    /// How far inside its true place the detector finds each side
    #[arg(long, value_name = "PIXELS", value_parser = within(-3.0..=3.0))]
    edge_bias: Option<f64>,
    /// A rolling shutter's time from the top row to the bottom row
    #[arg(long, value_name = "SECONDS", value_parser = within(-0.1..=0.1))]
    readout: Option<f64>,
    /// The root mean square of the camera's shaking, at 15 to 60 Hz
    #[arg(long, value_name = "DEGREES", value_parser = within(0.0..=1.0))]
    vibration: Option<f64>,
    /// How much wider than high the markers are; -0.05 is 5% narrower
    #[arg(long, value_name = "SHARE", value_parser = within(-0.5..=0.5))]
    print_aspect: Option<f64>,
    /// How much larger than stated all markers are
    #[arg(long, value_name = "SHARE", value_parser = within(-0.5..=0.5))]
    print_scale: Option<f64>,
    /// How the robot's cameras are off their TF: degrees about the optical x, y and z, then metres along them
    #[arg(long, value_name = "TILT,PAN,ROLL,X,Y,Z", allow_hyphen_values = true, value_parser = offset)]
    mounting_error: Option<Offset>,
    /// The same for the rear camera alone, within the rig
    #[arg(long, value_name = "TILT,PAN,ROLL,X,Y,Z", allow_hyphen_values = true, value_parser = offset)]
    #[arg(requires = "rear_camera")]
    rig_error: Option<Offset>,
    /// How late the images are stamped
    #[arg(long, value_name = "SECONDS", value_parser = within(-1.0..=1.0))]
    stamp_delay: Option<f64>,
    /// How much more distance the wheels count than the robot drives
    #[arg(long, value_name = "SHARE", value_parser = within(-0.5..=1.0))]
    wheel_scale: Option<f64>,
    /// How many times as fast as that of good wheels the odometry drifts at random
    #[arg(long, value_name = "FACTOR", value_parser = within(0.0..=100.0))]
    odometry_noise: Option<f64>,
}

impl Flags {
    pub fn imperfections(&self, seed: u64) -> Imperfections {
        let usual = if self.realistic { Imperfections::realistic(seed) } else { Imperfections::default() };
        Imperfections {
            focal: self.focal_error.unwrap_or(usual.focal),
            centre_px: self.centre_error.unwrap_or(usual.centre_px),
            distortion: self.distortion_error.unwrap_or(usual.distortion),
            statement: self.calibration,
            edge_bias_px: self.edge_bias.unwrap_or(usual.edge_bias_px),
            readout: self.readout.unwrap_or(usual.readout),
            vibration_deg: self.vibration.unwrap_or(usual.vibration_deg),
            print_aspect: self.print_aspect.unwrap_or(usual.print_aspect),
            print_scale: self.print_scale.unwrap_or(usual.print_scale),
            mounting: self.mounting_error.unwrap_or(usual.mounting),
            rig: self.rig_error.unwrap_or(usual.rig),
            stamp_delay: self.stamp_delay.unwrap_or(usual.stamp_delay),
            wheel_scale: self.wheel_scale.unwrap_or(usual.wheel_scale),
            odometry_roughness: self.odometry_noise.map_or(usual.odometry_roughness, |factor| factor - 1.0),
        }
    }

    /// The first flag given that only a robot can have.
    pub fn for_a_robot(&self) -> Option<&'static str> {
        let given = [
            ("--mounting-error", self.mounting_error.is_some()),
            ("--wheel-scale", self.wheel_scale.is_some()),
            ("--odometry-noise", self.odometry_noise.is_some()),
        ];
        given.into_iter().find_map(|(flag, given)| given.then_some(flag))
    }
}

pub(super) fn within(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let number = text.trim().parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| format!("expected a number from {} to {}", range.start(), range.end()))
    }
}

/// Up to `N` numbers between commas, each at most `largest` either way. Those left out are 0.
fn list_within<const N: usize>(largest: f64) -> impl Fn(&str) -> Result<[f64; N], String> + Clone {
    move |text| {
        let mut numbers = [0.0; N];
        for (index, word) in text.split(',').enumerate() {
            let slot = numbers.get_mut(index).ok_or_else(|| format!("expected at most {N} numbers"))?;
            *slot = within(-largest..=largest)(word)?;
        }
        Ok(numbers)
    }
}

fn offset(text: &str) -> Result<Offset, String> {
    let [tilt, pan, roll, x, y, z] = list_within(45.0)(text)?;
    let near = [x, y, z].iter().all(|metres| metres.abs() <= 0.5);
    near.then_some(Offset { metres: [x, y, z], degrees: [tilt, pan, roll] })
        .ok_or_else(|| "a camera can be at most 0.5 m off its place".to_owned())
}
