//! The `marker_disambig` command.

fn main() -> std::process::ExitCode {
    marker_disambig::run_command()
}
