# The node can subscribe only to types that exist when it is built. For each package in stand_ins/ that is not
# installed, this builds a wire-compatible copy of the messages that the node uses.
#
# The copies go last on the library and Python paths and are not registered with ament, so they never hide a real
# package, not even one that is installed later.
#
# Defines the target `stand_ins`, and STAND_IN_PREFIX, where they are during the build.
include(ExternalProject)

set(STAND_IN_PREFIX "${CMAKE_CURRENT_BINARY_DIR}/stand_ins/prefix")
set(STAND_IN_DESTINATION "lib/${PROJECT_NAME}/stand_ins")
set(templates "${CMAKE_CURRENT_LIST_DIR}/stand_ins")
add_custom_target(stand_ins)

foreach(package apriltag_msgs fiducial_msgs isaac_ros_apriltag_interfaces tf2_msgs)
  find_package(${package} QUIET)
  if(${package}_FOUND)
    continue()
  endif()
  message(STATUS "${package} is not installed: building a stand-in")
  set(source "${CMAKE_CURRENT_BINARY_DIR}/stand_ins/${package}")
  file(GLOB messages RELATIVE "${templates}/${package}" "${templates}/${package}/msg/*.msg")
  file(COPY "${templates}/${package}/msg" DESTINATION "${source}")
  configure_file("${templates}/CMakeLists.txt.in" "${source}/CMakeLists.txt" @ONLY)
  configure_file("${templates}/package.xml.in" "${source}/package.xml" @ONLY)
  ExternalProject_Add(stand_in_${package}
    SOURCE_DIR "${source}"
    BINARY_DIR "${source}/build"
    CMAKE_ARGS
      -Wno-dev --no-warn-unused-cli
      "-DCMAKE_INSTALL_PREFIX=${STAND_IN_PREFIX}"
      "-DPython3_EXECUTABLE=${Python3_EXECUTABLE}"
      -DPYTHON_INSTALL_DIR=python
      -DBUILD_TESTING=OFF)
  add_dependencies(stand_ins stand_in_${package})
endforeach()

file(MAKE_DIRECTORY "${STAND_IN_PREFIX}/lib" "${STAND_IN_PREFIX}/python")
# Not install(DIRECTORY), which --symlink-install resolves before these are built.
install(CODE "file(INSTALL \"${STAND_IN_PREFIX}/lib\" \"${STAND_IN_PREFIX}/python\"
  DESTINATION \"\${CMAKE_INSTALL_PREFIX}/${STAND_IN_DESTINATION}\" MESSAGE_NEVER USE_SOURCE_PERMISSIONS)")
ament_environment_hooks("${templates}/stand_ins.dsv.in")
