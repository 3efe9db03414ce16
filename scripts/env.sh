# Sourced by the scripts beside it: says where things are, and which ROS 2 is in use.
checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# A ROS 2 that the user has sourced wins over the wheels.
if [[ -n ${ROS_DISTRO:-} && -n ${AMENT_PREFIX_PATH:-} && -z ${MARKER_DISAMBIG_WHEELS:-} ]]; then
    ros_source=$ROS_DISTRO
else
    ros_source=wheels
fi

# Outside the checkout, because CMake refuses numpy's headers from inside a source tree. Clones share it.
requirements=$(cat "$checkout"/scripts/python/* | sha256sum)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/marker_disambig
venv=$cache/$ros_source-${requirements:0:8}
