# Sourced by the scripts beside it: says where things are, and which ROS 2 is in use.
checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$checkout/.venv

# A ROS 2 that the user has sourced wins over the wheels.
if [[ -n ${ROS_DISTRO:-} && -n ${AMENT_PREFIX_PATH:-} && -z ${MARKER_DISAMBIG_WHEELS:-} ]]; then
    ros_source=$ROS_DISTRO
else
    ros_source=wheels
fi
