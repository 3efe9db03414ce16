//! The ROS 2 node: a shell that carries messages to and from `io::intake` and `online::Engine`.
//!
//! One thread, the [`mapper`], answers each frame and never waits. Whatever may be slow has a thread of its own: taking
//! messages from DDS ([`listener`]), solving ([`solver`]), publishing maps ([`display`]) and saving them ([`saver`]).

mod arguments;
mod clock;
mod config;
mod diagnostics;
mod display;
mod findings;
mod listener;
mod logging;
mod mapper;
mod messages;
mod names;
mod origin;
mod outputs;
mod parameters;
mod planar;
mod saver;
mod search;
mod solver;
mod subscription;
mod visualization;

use std::process::ExitCode;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Result, anyhow};
use futures::StreamExt;
use r2r::QosProfile;
use r2r::std_srvs::srv::Trigger;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::MissedTickBehavior;

use self::config::Config;
use self::listener::Listener;
use self::mapper::Mapper;
use self::names::Names;
use self::parameters::Parameters;

const NODE_NAME: &str = "marker_disambig";
/// How often the mapper looks for work that no message brings. It is also the period of map to odom.
const TICK: Duration = Duration::from_millis(50);

const USAGE: &str = "\
Maps fiducial markers and localises on the map. Usually started by
  ros2 launch marker_disambig mapping.launch.py marker_size:=0.16
Otherwise:
  mapping_node --ros-args -p marker_size:=0.16 -r detections:=/tags [--params-file FILE]
The parameters are listed in share/marker_disambig/config/marker_disambig.yaml.";

/// Runs the node with this process's arguments, until SIGINT or SIGTERM.
#[doc(hidden)]
pub fn run_node() -> ExitCode {
    if let Some(first) = std::env::args().nth(1).filter(|first| first != "--ros-args") {
        eprintln!("{USAGE}");
        return if ["-h", "--help"].contains(&first.as_str()) { ExitCode::SUCCESS } else { ExitCode::FAILURE };
    }
    logging::start();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    match runtime.map_err(Into::into).and_then(|runtime| runtime.block_on(serve())) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!("{error:#}");
            ExitCode::FAILURE
        }
    }
}

async fn serve() -> Result<()> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    // Past a limit on file size, a save must fail and not kill the node.
    let _file_too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;

    let mut node = r2r::Node::create(context()?, NODE_NAME, "")?;
    logging::attach(&mut node)?;
    let parameters = Parameters::of(&node)?;
    let config = Config::new(&parameters, &Names::of(&node)?)?;
    let (parameter_services, _changes) = node.make_derived_parameter_handler(Arc::new(Mutex::new(parameters)))?;
    tokio::spawn(parameter_services);

    let mut mapper = Mapper::new(&mut node, config.clone())?;
    let mut saves = node.create_service::<Trigger::Service>("~/save_map", QosProfile::services_default())?;
    let mut resets = node.create_service::<Trigger::Service>("~/reset", QosProfile::services_default())?;
    let mut listener = Listener::start(node, &config.topics)?;
    let mut ticks = tokio::time::interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);

    loop {
        tokio::select! {
            event = listener.next() => mapper.receive(event?),
            solved = mapper.solved() => mapper.adopt(solved),
            _ = ticks.tick() => mapper.tick(listener.take_overflow()),
            Some(request) = saves.next() => mapper.save(Box::new(|outcome| respond(request, outcome))),
            Some(request) = resets.next() => respond(request, Ok(mapper.reset())),
            _ = interrupt.recv() => break,
            _ = terminate.recv() => break,
        }
    }
    listener.backlog().for_each(|event| mapper.receive(event));
    let impatience = async {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    };
    mapper.finish(impatience).await
}

/// r2r panics on arguments that rcl rejects. This makes an ordinary error of that.
fn context() -> Result<r2r::Context> {
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(|_| {}));
    let outcome = std::panic::catch_unwind(r2r::Context::create);
    std::panic::set_hook(hook);
    let cause = |panic: Box<dyn std::any::Any + Send>| panic.downcast::<String>().map(|text| *text).unwrap_or_default();
    Ok(outcome.map_err(|panic| anyhow!("ROS 2 refuses the arguments or the parameter file: {}", cause(panic)))??)
}

fn respond(request: r2r::ServiceRequest<Trigger::Service>, outcome: Result<String>) {
    let success = outcome.is_ok();
    let message = outcome.unwrap_or_else(|error| format!("{error:#}"));
    if let Err(error) = request.respond(Trigger::Response { success, message }) {
        tracing::warn!("a service's caller has gone: {error}");
    }
}
