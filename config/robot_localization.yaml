# robot_localization's ekf_node, fusing the markers with the wheels and publishing map to odom:
#   ros2 run robot_localization ekf_node --ros-args -r __node:=ekf_map --params-file robot_localization.yaml
# Give the same file to this package's launch files as params_file:=. See docs/navigation.md.
/**/marker_disambig:
  ros__parameters:
    publish_odom_tf: false
    # The same frame as the filter's base_link_frame: a pose message cannot say whose pose it is.
    base_frame: base_link

/**/ekf_map:
  ros__parameters:
    world_frame: map
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    frequency: 30.0
    # On one floor. Turn it off for ramps and drones, and then fuse z, roll and pitch from pose0 as well.
    two_d_mode: true

    # Each list is x y z, roll pitch yaw, their velocities, and the accelerations along x y z.
    pose0: marker_localization
    pose0_config: [true, true, false, false, false, true,
                   false, false, false, false, false, false,
                   false, false, false]
    pose0_queue_size: 10

    # Without the wheels' velocities, the filter coasts at its last speed whenever no marker is in view.
    odom0: odom
    odom0_config: [false, false, false, false, false, false,
                   true, true, false, false, false, true,
                   false, false, false]
    odom0_queue_size: 10

    # A pose comes as late as the detector is slow. With these the filter goes back to the image's stamp.
    smooth_lagged_data: true
    history_length: 1.0

    # The diagonal, with the filter's usual values. Its release 3.6.0 takes zeros if none are given, and then drifts off.
    process_noise_covariance: [0.05, 0.05, 0.06, 0.03, 0.03, 0.06,
                               0.025, 0.025, 0.04, 0.01, 0.01, 0.02,
                               0.01, 0.01, 0.015]
