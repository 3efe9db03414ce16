//! A scene's CSV and YAML files. A frame is named by its place in the scene, which is its place in the bag too.

use std::collections::BTreeMap;
use std::io::Write;

use anyhow::Result;

use crate::io::calibration::Calibration;
use crate::io::row::Row;
use crate::mapping::settings::MarkerSizes;
use crate::simulation::scene::{Scene, Truth};

/// A CSV holds one camera, so this leaves out a robot's rear one.
pub(super) fn detections(out: &mut dyn Write, scene: &Scene) -> Result<()> {
    writeln!(out, "frame,stamp,id,x0,y0,x1,y1,x2,y2,x3,y3")?;
    let mut row = Row::default();
    for (name, frame) in (0..).zip(&scene.frames).filter(|(_, frame)| frame.sensor == 0) {
        for detection in &frame.detections {
            row.whole(name).stamp(frame.stamp).whole(detection.id.0);
            detection.corners.as_flattened().iter().fold(&mut row, |row, &pixels| row.rounded(pixels, 4)).end(out)?;
        }
    }
    Ok(())
}

pub(super) fn sizes(out: &mut dyn Write, sizes: &MarkerSizes) -> Result<()> {
    if let Some(size) = sizes.default_size() {
        writeln!(out, "default_size: {size}")?;
    }
    if !sizes.listed().is_empty() {
        writeln!(out, "sizes:")?;
    }
    Ok(sizes.listed().iter().try_for_each(|(id, size)| writeln!(out, "  {id}: {size}"))?)
}

pub(super) fn true_markers(out: &mut dyn Write, truth: &Truth) -> Result<()> {
    writeln!(out, "id,x,y,z,qx,qy,qz,qw,size")?;
    let mut row = Row::default();
    let mut markers = truth.markers.iter();
    markers
        .try_for_each(|(id, marker)| row.whole(id.0).pose(&marker.world_from_marker).rounded(marker.size, 6).end(out))
}

/// Only frames with a detection are listed: no other can be localised.
pub(super) fn true_cameras(out: &mut dyn Write, scene: &Scene) -> Result<()> {
    writeln!(out, "frame,x,y,z,qx,qy,qz,qw,stamp,sensor")?;
    let mut row = Row::default();
    for (name, (frame, truth)) in (0..).zip(scene.frames.iter().zip(&scene.truth.frames)) {
        if !frame.detections.is_empty() {
            row.whole(name).pose(&truth.world_from_camera).stamp(frame.stamp).whole(frame.sensor.into()).end(out)?;
        }
    }
    Ok(())
}

/// The first camera as a ROS camera YAML, and then the size of every imperfection.
pub(super) fn true_sensor(out: &mut dyn Write, scene: &Scene) -> Result<()> {
    Calibration::of(&scene.truth.frames[0].camera).write_yaml(out)?;
    Ok(serde_yaml_ng::to_writer(out, &BTreeMap::from([("imperfections", scene.truth.imperfections)]))?)
}

pub(super) fn true_base(out: &mut dyn Write, truth: &Truth) -> Result<()> {
    writeln!(out, "stamp,x,y,z,qx,qy,qz,qw")?;
    let mut row = Row::default();
    truth.base.iter().try_for_each(|(stamp, pose)| row.stamp(Some(*stamp)).pose(pose).end(out))
}

/// The orientations of both planar poses of each sound detection, where its id is alone in the frame.
pub(super) fn true_choices(out: &mut dyn Write, scene: &Scene) -> Result<()> {
    writeln!(out, "frame,id,right_qx,right_qy,right_qz,right_qw,wrong_qx,wrong_qy,wrong_qz,wrong_qw")?;
    let mut row = Row::default();
    for (name, frame) in (0..).zip(&scene.frames) {
        for (index, detection) in frame.detections.iter().enumerate() {
            let alone = frame.detections.iter().filter(|other| other.id == detection.id).count() == 1;
            let Some(poses) = scene.right_and_wrong(name as usize, index).filter(|_| alone) else { continue };
            let parts = poses.iter().flat_map(|pose| &pose.rotation.coords);
            parts.fold(row.whole(name).whole(detection.id.0), |row, &part| row.rounded(part, 6)).end(out)?;
        }
    }
    Ok(())
}

/// A fault of a whole marker has no frame.
pub(super) fn true_outliers(out: &mut dyn Write, scene: &Scene) -> Result<()> {
    writeln!(out, "frame,id,fault")?;
    let mut row = Row::default();
    for (id, fault) in [(scene.truth.printed_twice, "printed_twice"), (scene.truth.wrong_size, "wrong_size")] {
        id.map_or(Ok(()), |id| row.empty(1).whole(id.0).text(fault).end(out))?;
    }
    for (name, (frame, truth)) in (0..).zip(scene.frames.iter().zip(&scene.truth.frames)) {
        for (detection, truth) in frame.detections.iter().zip(&truth.detections) {
            truth.fault.map_or(Ok(()), |fault| row.whole(name).whole(detection.id.0).text(fault.name()).end(out))?;
        }
    }
    Ok(())
}
