use std::fs;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use proptest::prelude::*;

use super::*;
use crate::geometry::camera::Lens;
use crate::geometry::pose::Pose;
use crate::io::fuzz::seeded;
use crate::mapping::input::{MarkerId, Stamp};
use crate::mapping::map::{MarkerStatus, Origin, Suspicion, Withheld};
use crate::online::Snapshot;

const VERSION_1: &str = include_str!("../../../tests/fixtures/map_version_1.yaml");
const VERSION_2: &str = include_str!("../../../tests/fixtures/map_version_2.yaml");
/// Names the file that [`child_saves_until_it_fails_or_is_killed`] saves to.
const CHILD_PATH: &str = "MARKER_DISAMBIG_TEST_MAP";

fn fixture() -> Snapshot {
    parse(VERSION_2).unwrap()
}

fn text(snapshot: &Snapshot) -> String {
    let mut bytes = Vec::new();
    write(&mut bytes, snapshot).unwrap();
    String::from_utf8(bytes).unwrap()
}

/// About four megabytes.
fn large() -> Snapshot {
    let small = fixture();
    Snapshot { keyframes: vec![small.keyframes[0].clone(); 20_000], ..small }
}

fn folder_with_map() -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("map.yaml");
    fs::write(&path, VERSION_2).unwrap();
    (folder, path)
}

/// This test program again, running only the saving child, after `setup` in a shell.
fn child(setup: &str, path: &Path) -> Command {
    let mut command = Command::new("sh");
    command.arg("-c").arg(format!("{setup}; exec \"$0\" --ignored --nocapture child_saves"));
    command.arg(std::env::current_exe().unwrap()).env(CHILD_PATH, path);
    command
}

#[test]
#[ignore = "the child process of other tests"]
fn child_saves_until_it_fails_or_is_killed() {
    let Some(path) = std::env::var_os(CHILD_PATH) else { return };
    let snapshot = large();
    for _ in 0..1000 {
        save(path.as_ref(), &snapshot).unwrap_or_else(|error| panic!("{error}"));
        println!("saved");
    }
}

#[test]
fn format_version_1_opens_whole() {
    let Snapshot { map, keyframes, pins } = parse(VERSION_1).unwrap();
    assert!(map.sensor == Default::default() && keyframes.iter().all(|frame| !frame.knows_motion));
    assert_eq!((map.origin, map.noise_px), (Origin::Levelled(MarkerId(3)), 0.42));
    let summary: Vec<_> = map.markers.iter().map(|m| (m.id.0, m.component, m.status, m.size, m.suspicion)).collect();
    let expected = [
        (3, 0, MarkerStatus::Resolved, 0.16, Some(Suspicion::PrintedTwice { metres_apart: 12.5 })),
        (7, 0, MarkerStatus::Resolved, 0.2, Some(Suspicion::WrongSize { stated: 0.16 })),
        (8, 0, MarkerStatus::Ambiguous, 0.16, Some(Suspicion::Moved { metres: 0.2, degrees: 15.0 })),
        (9, 0, MarkerStatus::Resolved, 0.16, Some(Suspicion::OffItsPin { metres: 0.5, degrees: 2.0 })),
        (40, 1, MarkerStatus::Tentative, 0.16, None),
    ];
    assert_eq!(summary, expected);
    let marker = &map.markers[1];
    assert_eq!(marker.map_from_marker.translation, Pose::translation(1.25, -0.5, 0.000012).translation);
    assert_eq!(marker.map_from_marker.rotation.coords.as_slice(), [0.6, 0.0, 0.0, 0.8]);
    assert_eq!((marker.probability, marker.observations, marker.residual_px), (0.999, 12, 0.39));
    assert_eq!([(1, 1), (1, 5), (5, 1), (5, 5)].map(|cell| marker.covariance[cell]), [2e-4, 1e-5, 1e-5, 6e-4]);
    assert_eq!((map.covisibility[0].ids, map.covisibility[0].views), ([MarkerId(3), MarkerId(7)], 11));
    assert_eq!((pins[0].id, pins[0].sigma_metres, pins[0].sigma_radians), (MarkerId(9), 0.01, f64::INFINITY));

    let [first, second, third] = keyframes.as_slice() else { panic!("{} keyframes", keyframes.len()) };
    assert_eq!((first.stamp, first.sensor), (Some(Stamp(1_700_000_000_123_456_789)), 0));
    assert_eq!(first.camera.lens, Lens::Polynomial([-0.2, 0.07, 0.001, -0.0008, 0.0, 0.0, 0.0, 0.0]));
    assert_eq!(
        (first.camera.focal.y, first.camera.centre.x, first.camera.image_size),
        (610.0, 639.5, Some([1280, 720]))
    );
    assert_eq!(first.base_from_camera.unwrap().rotation.coords.as_slice(), [-0.5, 0.5, -0.5, 0.5]);
    let odometry = first.odometry.unwrap();
    assert_eq!((odometry.run, odometry.driven, odometry.turned), (2, 10.5, 3.25));
    assert_eq!(odometry.odom_from_base, Pose::translation(4.0, -0.05, 0.0));
    assert_eq!((first.detections[1].id, first.detections[1].corners[3]), (MarkerId(7), [-0.0625, 270.0001]));
    assert_eq!((second.sensor, second.camera.lens), (1, Lens::Equidistant([0.01, -0.02, 0.0, 0.0])));
    assert!(third.stamp.is_none() && third.base_from_camera.is_none() && third.odometry.is_none());
    assert_eq!((third.camera.lens, third.camera.image_from_optical.j), (Lens::Pinhole, 0.28));
}

#[test]
fn format_version_2_opens_whole() {
    let Snapshot { map, keyframes, .. } = fixture();
    let doubts: Vec<_> = map.markers[5..8].iter().map(|marker| (marker.suspicion, marker.withheld)).collect();
    let (contested, misfit) = (Withheld::Contested { by: MarkerId(3) }, Withheld::CameraMisfit { camera: 1 });
    assert_eq!(doubts, [(Some(Suspicion::Moving), None), (None, Some(contested)), (None, Some(misfit))]);
    let bodies: Vec<_> =
        map.bodies.iter().map(|body| (&*body.name, body.ids.iter().map(|id| id.0).collect())).collect();
    assert_eq!(bodies, [("cart", vec![101, 40]), ("2", vec![102])]);
    let sensor = &map.sensor;
    assert_eq!((sensor.print.aspect, sensor.print.scale, sensor.wheels.scale), (0.953, 1.01, 0.98));
    assert_eq!((sensor.wheels.noise, sensor.sigmas[2]), ([1.5, 1.0, 1.0, 2.5], 0.003));
    let front = sensor.camera_of(&keyframes[0]).unwrap();
    assert_eq!((front.found.focal.x, front.found.edge_bias_px, front.found.readout), (624.5, 0.35, 0.025));
    assert_eq!((front.mounting[3], front.delay, front.misfit_px), (0.035, 0.15, None));
    // The order of the standard deviations is part of the format.
    use crate::geometry::optics::{CENTRE, EDGE_BIAS, FOCAL, RADIAL, READOUT};
    use crate::mapping::sensor::{DELAY, MOUNTING};
    let sigmas = [FOCAL, CENTRE[1], RADIAL[2], EDGE_BIAS, READOUT, MOUNTING + 3, DELAY].map(|term| front.sigmas[term]);
    assert_eq!(sigmas, [0.001, 0.6, 0.004, 0.02, 0.0003, 0.0005, 0.004]);
    assert_eq!(sensor.camera_of(&keyframes[1]).unwrap().misfit_px, Some(4.5));

    let known: Vec<_> = keyframes.iter().map(|f| (f.knows_motion, f.trail.is_some(), f.camera.is_guess)).collect();
    assert_eq!(known, [(true, true, false), (true, false, false), (false, false, true)]);
    assert_eq!([0, 1].map(|slot| keyframes[0].detections[slot].flow[1]), [[121.0, -3.1], [0.0; 2]]);
    for seconds in [-0.45, -0.25, -0.15, -0.05, 0.05, 0.2] {
        let (_, velocity) = keyframes[0].trail.as_ref().unwrap().at(seconds);
        assert!((velocity[0] - 0.5).abs() < 1e-9 && (velocity[5] - 0.2).abs() < 1e-9);
    }
}

#[test]
fn a_covariance_that_is_no_number_is_saved_as_a_wide_one() {
    let mut snapshot = fixture();
    Arc::make_mut(&mut snapshot.map).markers[0].covariance.fill(f64::NAN);
    assert!(parse(&text(&snapshot)).unwrap().map.markers[0].covariance.diagonal().min() >= 10.0);
}

#[test]
fn what_is_loaded_is_saved_again_to_the_byte() {
    assert_eq!(text(&fixture()), VERSION_2);
    assert_eq!(text(&parse(VERSION_1).unwrap()), VERSION_1.replace("version: 1", "version: 2"));
    assert_eq!(*parse(&text(&Snapshot::default())).unwrap().map, Default::default());
}

#[test]
fn poses_and_covariances_survive_exactly() {
    let mut snapshot = fixture();
    let marker = &mut Arc::make_mut(&mut snapshot.map).markers[0];
    marker.map_from_marker = Pose::new([1e-17, 4.5e6 / 7.0, -1.0 / 3.0].into(), [0.1, -2.0, 0.7].into());
    marker.covariance.fill_diagonal(1e-9 / 3.0);
    marker.covariance[(0, 0)] = 1e30;
    assert_eq!(parse(&text(&snapshot)).unwrap().map, snapshot.map);
}

#[test]
fn a_file_from_a_windows_editor_and_a_minimal_one_open() {
    let (_folder, path) = folder_with_map();
    let saved = format!("\u{feff}{}", VERSION_2.replace('\n', "\r\n"));
    let utf16 = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [saved.into_bytes(), utf16, [b"# Halle S\xfcd\n", VERSION_2.as_bytes()].concat()] {
        fs::write(&path, bytes).unwrap();
        assert_eq!(text(&load(&path).unwrap()), VERSION_2);
    }
    let typed = "version: 1\nmarkers: [{id: 5, size: 0.1, position: [1, 2, 3], orientation: [0.71, 0, 0, 0.71]}]";
    let marker = &parse(typed).unwrap().map.markers[0];
    assert_eq!((marker.id, marker.status), (MarkerId(5), MarkerStatus::Resolved));
    assert!((marker.map_from_marker.rotation.norm() - 1.0).abs() < 1e-12);
}

#[test]
fn a_file_cut_short_anywhere_is_refused() {
    for length in 0..VERSION_2.trim_end().len() {
        assert!(parse(&VERSION_2[..length]).is_err(), "{length} bytes opened");
    }
}

#[test]
fn damage_is_named() {
    for (good, bad, message) in [
        ("id: 8", "id: 7", "marker 7 is listed twice"),
        ("size: 0.2", "size: -1", "markers[1]: a marker size"),
        ("size: 0.2", "sise: 0.2", "unknown field `sise`"),
        ("marker: 3}", "marker: 3, up: z}", "\"up\""),
        ("stated: 0.16", "stated: 0.16, by: 2", "unknown field `by`"),
        ("[0.6, 0.0, 0.0, 0.8]", "[0, 0, 0, 0]", "not a unit quaternion"),
        ("[1.25,", "[.nan,", "not finite"),
        ("focal: [600.0", "focal: [0.0", "cameras[0]: the camera is uncalibrated"),
        ("frame 1 1", "frame 5 1", "line 7 of the evidence"),
        ("270.0001", "NaN", "line 6 of the evidence"),
        ("120.5 -2.8", "120.5", "line 5 of the evidence"),
        ("[0.0001,", "[.nan,", "markers[1]: the covariance holds a number that is NaN"),
        ("[0.0001,", "[-0.0001,", "markers[1]: the covariance has a negative variance"),
        ("[0.0001, 0.0,", "[0.0001, 0.001,", "markers[1]: the covariance is negative in some direction"),
        ("found: 3", "found: 4", "sensor: cameras[0]: there is no camera 4"),
        ("print_scale: 1.01", "print_scale: 0", "sensor: a scale or aspect cannot be 0"),
    ] {
        let error = format!("{:#}", parse(&VERSION_2.replacen(good, bad, 1)).unwrap_err());
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn an_unreadable_or_newer_file_is_never_overwritten() {
    let newer = VERSION_2.replace("version: 2", "version: 3");
    assert!(parse(&newer).unwrap_err().to_string().contains("format version 3"));
    assert!(parse("version: 3\nlandmarks: {}").unwrap_err().to_string().contains("format version 3"));
    for contents in [newer.as_bytes(), &VERSION_2.as_bytes()[..900], b"\xff\x00\x01", b"shopping: [milk]"] {
        let (_folder, path) = folder_with_map();
        let (mut file, stored) = MapFile::open(&path).unwrap();
        fs::write(&path, contents).unwrap();
        assert!(MapFile::open(&path).unwrap_err().to_string().contains("map.yaml"));
        assert!(file.save(&stored.unwrap()).is_err());
        assert_eq!(fs::read(&path).unwrap(), contents);
    }
}

#[test]
fn a_missing_or_empty_file_starts_a_new_map() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("empty.yaml"), "").unwrap();
    for name in ["empty.yaml", "new/folder/map.yaml"] {
        let path = folder.path().join(name);
        let (mut file, stored) = MapFile::open(&path).unwrap();
        assert!(stored.is_none());
        file.save(&fixture()).unwrap();
        file.save(&fixture()).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), VERSION_2);
    }
}

#[test]
fn a_map_that_is_set_aside_keeps_every_earlier_one() {
    let (folder, path) = folder_with_map();
    let (mut file, _) = MapFile::open(&path).unwrap();
    assert_eq!(file.set_aside().unwrap(), Some(folder.path().join("map.yaml.1.bak")));
    assert_eq!(file.set_aside().unwrap(), None);
    file.save(&Snapshot::default()).unwrap();
    assert_eq!(file.set_aside().unwrap(), Some(folder.path().join("map.yaml.2.bak")));
    assert_eq!(fs::read_to_string(folder.path().join("map.yaml.1.bak")).unwrap(), VERSION_2);
}

#[test]
fn saving_keeps_a_link_and_the_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let (folder, path) = folder_with_map();
    let link = folder.path().join("current.yaml");
    symlink("map.yaml", &link).unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
    save(&link, &Snapshot::default()).unwrap();
    assert!(link.is_symlink() && load(&path).unwrap().map.markers.is_empty());
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn a_full_disk_leaves_the_previous_map_and_nothing_else() {
    let (folder, path) = folder_with_map();
    // A limit on file size fails the write part of the way through, as a full disk does, and needs no privileges.
    let output = child("trap '' XFSZ; ulimit -f 64", &path).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot save the map"), "{output:?}");
    assert_eq!(fs::read_to_string(&path).unwrap(), VERSION_2);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn kill_9_during_a_save_leaves_a_whole_map() {
    let (folder, path) = folder_with_map();
    let whole = text(&large());
    let unfinished = || fs::read_dir(folder.path()).unwrap().flatten().find(|entry| entry.path() != path);
    // The kill is sent once a save is seen under way, and repeated until one lands before the rename.
    let landed = (0..100).find_map(|_| {
        let mut child = child(":", &path).stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().ends_with("saved")));
        while unfinished().is_none() && child.try_wait().unwrap().is_none() {}
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(fs::read_to_string(&path).unwrap() == whole);
        unfinished()
    });
    let leftover = fs::File::open(landed.expect("no kill landed during a save").path()).unwrap();
    leftover.set_modified(SystemTime::now() - Duration::from_secs(3600)).unwrap();
    save(&path, &fixture()).unwrap();
    assert!(unfinished().is_none());
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_file_is_refused_or_saves_and_opens_again(
        at in 0..VERSION_2.len(), cut in 0..4usize, junk in "[-0-9e. \n:\\[\\]é]{0,4}",
    ) {
        let damaged = format!("{}{junk}{}", &VERSION_2[..at], &VERSION_2[(at + cut).min(VERSION_2.len())..]);
        if let Ok(snapshot) = parse(&damaged) {
            prop_assert_eq!(parse(&text(&snapshot)).unwrap().map, snapshot.map);
        }
    }
}
