//! The ROS 2 node. docs/node.md describes its interface.

fn main() -> std::process::ExitCode {
    marker_disambig::run_node()
}
