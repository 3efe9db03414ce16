//! The `marker_disambig` command.

/// A large solve frees and takes tens of megabytes at a time, which glibc would hand back to the kernel each time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    marker_disambig::run_command()
}
