# Stops on a ROS 2 that r2r cannot be built for, and sets CARGO to a cargo that is new enough.

# r2r's build script panics on any other.
set(distributions foxy galactic humble iron jazzy lyrical rolling)
if(NOT "$ENV{ROS_DISTRO}" IN_LIST distributions)
  list(JOIN distributions ", " distributions)
  message(FATAL_ERROR "ROS_DISTRO is \"$ENV{ROS_DISTRO}\", and r2r, the node's ROS client library, builds only on "
    "${distributions}. The marker_disambig command needs no ROS: install it with `cargo install --path .`")
endif()

file(STRINGS "${CMAKE_CURRENT_LIST_DIR}/../Cargo.toml" needed_version REGEX "^rust-version")
string(REGEX MATCH "[0-9.]+" needed_version "${needed_version}")

# Not find_program, which would take a distribution's old cargo and cache it. -DCARGO=... is tried first.
string(REPLACE ":" ";" candidates "$ENV{PATH}:$ENV{CARGO_HOME}/bin:$ENV{HOME}/.cargo/bin")
list(TRANSFORM candidates APPEND /cargo)
list(PREPEND candidates ${CARGO})
list(REMOVE_DUPLICATES candidates)
set(CARGO "")
set(too_old "")
foreach(candidate ${candidates})
  execute_process(COMMAND "${candidate}" --version OUTPUT_VARIABLE version ERROR_QUIET)
  string(REGEX MATCH "[0-9.]+" version "${version}")
  if(version VERSION_GREATER_EQUAL needed_version)
    set(CARGO "${candidate}")
    break()
  elseif(version)
    string(APPEND too_old " ${candidate} is ${version}.")
  endif()
endforeach()
if(NOT CARGO)
  message(FATAL_ERROR "Install Rust ${needed_version} or later with rustup, and build again.${too_old}")
endif()
message(STATUS "Using ${CARGO}")
