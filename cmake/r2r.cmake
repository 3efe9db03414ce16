# Writes `cargo` into the build folder: cargo, in an environment where r2r finds ROS 2, this package's messages and the
# stand-ins. r2r's own CMake helper cannot use the messages of the package that is being built.

# The interfaces that the node uses. r2r generates code for these and for what they contain, and for nothing else:
# whole packages would take several times as long to compile.
set(wanted
  apriltag_msgs/msg/AprilTagDetectionArray
  diagnostic_msgs/msg/DiagnosticArray
  fiducial_msgs/msg/FiducialArray
  geometry_msgs/msg/PoseWithCovarianceStamped
  isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray
  rosgraph_msgs/msg/Clock
  sensor_msgs/msg/CameraInfo
  std_srvs/srv/Trigger
  tf2_msgs/msg/TFMessage
  visualization_msgs/msg/MarkerArray)

# r2r itself needs these, whole. Humble has no service_msgs.
foreach(package action_msgs builtin_interfaces rcl_interfaces service_msgs unique_identifier_msgs)
  find_package(${package} QUIET)
  list(TRANSFORM ${package}_IDL_FILES REPLACE "(.*)\\.idl" "${package}/\\1" OUTPUT_VARIABLE interfaces)
  list(APPEND wanted ${interfaces})
endforeach()

# r2r does not notice a changed message, but does notice a changed path.
set(fingerprint "${wanted}")
foreach(message ${MESSAGES})
  file(READ "${message}" definition)
  string(APPEND fingerprint "${definition}")
  string(REGEX REPLACE "(.*)\\.msg" "${PROJECT_NAME}/\\1" interface "${message}")
  list(APPEND wanted ${interface})
endforeach()
string(MD5 fingerprint "${fingerprint}")
set(index "${CMAKE_CURRENT_BINARY_DIR}/r2r_interfaces/${fingerprint}")

# r2r reads only the names of the .idl files in this index.
set(IDL_PACKAGES "")
set(listed "")
while(wanted)
  list(POP_FRONT wanted interface)
  if(interface IN_LIST listed)
    continue()
  endif()
  list(APPEND listed ${interface})
  file(WRITE "${index}/${interface}.idl" "")
  string(REGEX MATCH "^[^/]+" package ${interface})
  list(APPEND IDL_PACKAGES "${index}/${package}/cmake")

  if(package STREQUAL PROJECT_NAME)
    # What our messages contain, PoseWithCovarianceStamped contains too.
    continue()
  endif()
  find_package(${package} QUIET)
  set(stand_in "${CMAKE_CURRENT_LIST_DIR}/stand_ins/${package}")
  if(${package}_FOUND)
    file(STRINGS "${${package}_DIR}/../../${interface}.idl" contained REGEX "^#include")
    list(TRANSFORM contained REPLACE "#include \"(.*)\\.idl\"" "\\1")
    list(APPEND wanted ${contained})
  elseif(EXISTS "${stand_in}")
    file(GLOB contained RELATIVE "${stand_in}/.." "${stand_in}/msg/*.msg")
    list(TRANSFORM contained REPLACE "\\.msg$" "")
    list(APPEND wanted ${contained} geometry_msgs/msg/TransformStamped)
  else()
    message(FATAL_ERROR "${package} is not installed: run rosdep install")
  endif()
endwhile()
list(REMOVE_DUPLICATES IDL_PACKAGES)
list(JOIN IDL_PACKAGES ":" IDL_PACKAGES)

# An earlier install of this package is left out: its messages may be stale, and sourcing it would rebuild r2r.
string(REPLACE ":" ";" PREFIXES "$ENV{AMENT_PREFIX_PATH}:$ENV{CMAKE_PREFIX_PATH}:${STAND_IN_PREFIX}")
list(REMOVE_ITEM PREFIXES "" "${CMAKE_INSTALL_PREFIX}")
list(REMOVE_DUPLICATES PREFIXES)
list(JOIN PREFIXES ":" PREFIXES)

configure_file("${CMAKE_CURRENT_LIST_DIR}/cargo.in" cargo @ONLY)
