cmake_minimum_required(VERSION 3.20)
project(marker_disambig)

include(cmake/toolchain.cmake)

find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB MESSAGES RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${MESSAGES} DEPENDENCIES geometry_msgs std_msgs)

include(cmake/stand_ins.cmake)
include(cmake/r2r.cmake)

# Optimised unless a debug build is asked for: colcon names no build type by default.
if(CMAKE_BUILD_TYPE STREQUAL "Debug")
  set(profile dev)
  set(profile_folder debug)
else()
  set(profile release)
  set(profile_folder release)
endif()
set(CARGO_TARGET_DIR "${PROJECT_BINARY_DIR}/target" CACHE PATH "Where cargo builds")
# colcon would show cargo's progress only at the end, and as a warning. scripts/build reads it as it comes.
set(CARGO_QUIET true CACHE STRING "Whether cargo keeps its progress to itself: true or false")
add_custom_target(programs ALL
  COMMAND "${PROJECT_BINARY_DIR}/cargo" build --locked --bins --features ros --profile ${profile}
    --config term.quiet=${CARGO_QUIET} --manifest-path "${PROJECT_SOURCE_DIR}/Cargo.toml"
    --target-dir "${CARGO_TARGET_DIR}"
  VERBATIM)
add_dependencies(programs stand_ins
  ${PROJECT_NAME}__rosidl_typesupport_c ${PROJECT_NAME}__rosidl_typesupport_introspection_c)

set(built "${CARGO_TARGET_DIR}/${profile_folder}")
install(PROGRAMS "${built}/marker_disambig" DESTINATION bin)
install(PROGRAMS "${built}/marker_disambig" "${built}/mapping_node" DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS detector/detect_markers detector/detector_node detector/print_markers DESTINATION lib/${PROJECT_NAME})
install(DIRECTORY detector/marker_detector DESTINATION lib/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
