# Every parameter of the node, with its default. Copy this file, keep what you change, and pass it as params_file:=.
# Parameters are read once, at the start. A wrong value or an unknown name stops the node with a message that names it.
# Under `/**`, which other nodes read too, only a name that is nearly one of these does.
/**:
  ros__parameters:
    # --- Markers ---

    # The side in metres of the square whose corners are detected: for ArUco and tag36h11, the outside of the black
    # border. 0 uses only the ids in marker_sizes.
    marker_size: 0.16
    # Sizes of single ids:
    # marker_sizes:
    #   7: 0.08
    #   12: 0.3
    # Ids to leave out, as a list or as text such as "3,10-19".
    ignore_ids: ""
    # Markers that move together. Each body is mapped in its own frame, at its first marker, and tracked in the map.
    # bodies:
    #   cart: [100, 101]

    # --- Input ---

    # One topic of each for every camera, in the same order. The type of the detections is found from the topic.
    # While nothing publishes one of these two defaults, the only topic of its kind is read, if there is just one.
    detection_topics: [detections]
    camera_info_topics: [camera_info]

    # What the detector's corners mean. auto takes the convention of the detector that the message type belongs to.
    # Whether it looks at rectified images: true or false.
    rectified: auto
    # The order of its corners, such as "bl,br,tr,tl".
    corner_order: auto
    # Whether it puts the centre of the first pixel at (0.5, 0.5): true or false.
    half_pixel: auto
    # The one tag family to use, such as tag36h11. auto takes the first that is seen.
    family: auto

    # auto estimates the lens, the mounting, the stamps' delay and the wheels' scale from the markers, and keeps what was
    # stated until the data speaks against it. off takes all of them as stated.
    calibrate: auto

    # Whether odometry from TF is used. Without it there is no map to odom.
    use_odometry: true
    use_sim_time: false

    # --- The map ---

    # Loaded at the start if it exists. Saved every save_period seconds (0: never), on ~/save_map and on exit.
    map_file: ""
    save_period: 30.0
    # Only localise: neither the map nor its file ever changes.
    frozen: false
    # How well another system's map_file was surveyed, as standard deviations. auto: the file's, else by its extent.
    map_sigma_metres: auto
    map_sigma_degrees: auto
    # How poses are chosen. lifted is the paper's method alone; lowest-error, ratio-test and irls are its baselines.
    method: full
    # For ratio-test: a detection is kept if its lower error is under this share of the higher.
    ratio: 0.6

    # Puts one marker at a given pose, x y z qx qy qz qw, and so fixes the map frame. -1: none.
    anchor_id: -1
    anchor_pose: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
    # Or pins several markers at the poses in this file: a map of ours or of another system, or a CSV.
    pins_file: ""
    # How well they were surveyed, as standard deviations. 0 holds them exactly; auto: the file's, else 1 cm, 1°.
    pin_sigma_metres: auto
    pin_sigma_degrees: auto

    # --- Frames ---

    map_frame: map
    odom_frame: odom
    # auto takes base_link or base_footprint, else the frame above the camera that hangs from odom_frame.
    base_frame: auto
    marker_frame_prefix: map_marker_
    body_frame_prefix: map_body_

    # map to each marker, on /tf_static.
    publish_marker_tf: true
    # map to each body that is in view, on /tf; and the body to its markers, with the other markers.
    publish_body_tf: true
    # map to odom. Turn it off where another node, such as robot_localization, publishes that.
    publish_odom_tf: true
    # Keep only x, y and yaw in map to odom, so that the robot stays on the floor. For Nav2 on one floor.
    planar: false
    # map to the camera's frame, only where that frame has no parent.
    publish_camera_tf: true
    # map to odom is stamped this many seconds ahead, so that it can be looked up for the present.
    transform_tolerance: 0.5
