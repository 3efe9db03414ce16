//! The `marker_disambig` command: one file for each subcommand.

mod calibrations;
mod console;
mod export;
mod imperfections;
mod input;
mod localize;
mod map;
mod pins;
mod simulate;
mod study;
mod summary;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

const EXAMPLES: &str = "\
Examples:
  marker_disambig map my_bag --size 0.16 --out result
  marker_disambig map detections.csv --size 0.16 --out result
  marker_disambig map detections.csv --camera camera.yaml --markers markers.yaml --out result

Each command has its own --help, with more examples.";

/// Fiducial marker maps that are never silently flipped
#[derive(Parser)]
#[command(name = "marker_disambig", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print no progress, only warnings, errors and the result
    #[arg(long, short, global = true, display_order = 100)]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    Map(Box<map::Arguments>),
    Localize(Box<localize::Arguments>),
    Export(export::Arguments),
    Simulate(Box<simulate::Arguments>),
    Study(study::Arguments),
}

/// Runs the command with this process's arguments.
pub fn run_command() -> ExitCode {
    let arguments = Arguments::parse();
    console::start(arguments.quiet);
    let outcome = match arguments.command {
        Command::Map(arguments) => map::run(&arguments),
        Command::Localize(arguments) => localize::run(&arguments),
        Command::Export(arguments) => export::run(&arguments),
        Command::Simulate(arguments) => simulate::run(&arguments),
        Command::Study(arguments) => study::run(&arguments),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!("{error:#}");
            ExitCode::FAILURE
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn every_example_in_the_help_parses() {
        let command = Arguments::command();
        for command in command.get_subcommands().chain([&command]) {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default().replace("\\\n", " ");
            let examples: Vec<_> = help.lines().filter(|line| line.starts_with("  marker_disambig ")).collect();
            assert!(!examples.is_empty(), "{} shows no example", command.get_name());
            for example in examples {
                let words = example.split_whitespace().take_while(|word| ![">", "|", "#"].contains(word));
                assert!(Arguments::try_parse_from(words).is_ok(), "{example}");
            }
        }
    }
}
