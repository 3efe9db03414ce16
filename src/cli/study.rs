//! `marker_disambig study`: the accuracy figures in the docs. It is for developers, so `--help` does not list it.

use anyhow::{Result, ensure};

use super::console;
use crate::simulation::study::{Sensor, comparison, seeds, stress};

const EXAMPLES: &str = "\
Examples:
  marker_disambig study comparison
  marker_disambig study seeds --first 1000 --count 50 --sensor realistic";

/// Measures the mapper's accuracy on simulated scenes
#[derive(clap::Args)]
#[command(hide = true, after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(subcommand)]
    study: Study,
}

#[derive(clap::Subcommand)]
enum Study {
    /// The paper's table: M1 to M4, lifted and full
    Comparison,
    /// The full method among moving markers, false copies and wrong sizes
    Stress {
        #[arg(long, default_value_t = 0)]
        first: u32,
        #[arg(long, default_value_t = 140)]
        count: u32,
        #[arg(long, value_enum, default_value = "realistic")]
        sensor: Sensor,
    },
    /// The full method against the statistical limit, and the honesty of its confidence
    Seeds {
        #[arg(long, default_value_t = 0)]
        first: u32,
        #[arg(long, default_value_t = 420)]
        count: u32,
        #[arg(long, value_enum, value_delimiter = ',', default_value = "ideal,realistic")]
        sensor: Vec<Sensor>,
    },
}

/// Odd, so that a median is one of the runs.
const COMPARISON_SEEDS: u64 = 9;

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    tracing::info!("mapping the scenes");
    match &arguments.study {
        Study::Comparison => console::print(&comparison::table(COMPARISON_SEEDS))?,
        Study::Stress { first, count, sensor } => {
            console::print(&stress::report(u64::from(*first)..u64::from(*first) + u64::from(*count), *sensor))?;
        }
        Study::Seeds { first, count, sensor } => {
            let mut all_hold = true;
            for &sensor in sensor {
                let findings = seeds::run(u64::from(*first)..u64::from(*first) + u64::from(*count), sensor);
                console::print(&format!("{sensor:?} sensors\n{findings}"))?;
                all_hold &= findings.bars().iter().all(|(_, holds)| *holds);
            }
            ensure!(all_hold, "a figure falls short of its bar");
        }
    }
    Ok(())
}
