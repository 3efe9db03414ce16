//! markers.csv, cameras.csv, observations.csv and localization.csv.

use std::io::Write;

use anyhow::Result;

use super::recording::Recording;
use super::row::{POSE, POSE_CELLS, Row, covariance_header, upper_triangle};
use crate::geometry::pose::Pose;
use crate::mapping::map::Map;
use crate::mapping::solution::{FrameResult, Rejection};
use crate::online::{Localisation, NoPose};

/// What the node would have published after a frame.
pub(crate) struct Published {
    pub localisation: Option<Localisation>,
    pub no_pose: Option<NoPose>,
    pub map_from_odom: Option<Pose>,
}

/// One row for each marker.
pub(crate) fn write_markers(out: &mut dyn Write, map: &Map) -> Result<()> {
    let covariance = covariance_header();
    writeln!(out, "id,component,status,size,{POSE},probability,observations,residual_px,suspicion,{covariance},body")?;
    let mut row = Row::default();
    for marker in &map.markers {
        row.whole(marker.id.0).whole(marker.component).text(marker.status.name()).rounded(marker.size, 9);
        row.pose(&marker.map_from_marker).probability(marker.probability).whole(marker.observations);
        row.rounded(marker.residual_px, 4).text(marker.suspicion.map_or("", |suspicion| suspicion.name()));
        row.covariance(&marker.covariance).text(map.bodies.of(marker.id).map_or("", |body| &body.name)).end(out)?;
    }
    Ok(())
}

/// One row for each frame that is localised. `results` has one entry for each of the recording's frames.
pub(crate) fn write_cameras(out: &mut dyn Write, recording: &Recording, results: &[FrameResult]) -> Result<()> {
    writeln!(out, "frame,stamp,component,{POSE},probability,sensor,{}", covariance_header())?;
    let mut row = Row::default();
    for ((name, frame), result) in recording.names.iter().zip(&recording.frames).zip(results) {
        let Some(camera) = &result.camera else { continue };
        row.text(name).stamp(frame.stamp).whole(camera.component).pose(&camera.map_from_camera);
        row.probability(camera.probability).whole(frame.sensor.into()).covariance(&camera.covariance).end(out)?;
    }
    Ok(())
}

/// One row for each detection. `results` has one entry for each of the recording's frames.
pub(crate) fn write_observations(out: &mut dyn Write, recording: &Recording, results: &[FrameResult]) -> Result<()> {
    writeln!(out, "frame,id,status,probability,{POSE},residual_px,error_ratio,reason,likely_id,sensor")?;
    let mut row = Row::default();
    for ((name, frame), result) in recording.names.iter().zip(&recording.frames).zip(results) {
        for (detection, decision) in frame.detections.iter().zip(&result.decisions) {
            row.text(name).whole(detection.id.0).text(decision.status());
            match &decision.outcome {
                Ok(choice) => {
                    row.probability(choice.probability).pose(&choice.camera_from_marker).rounded(choice.residual_px, 4)
                }
                Err(_) => row.empty(1 + POSE_CELLS + 1),
            };
            row.rounded(decision.error_ratio.unwrap_or(f64::NAN), 6);
            match decision.outcome {
                Ok(_) => row.empty(2),
                Err(reason @ Rejection::MisreadId(likely)) => row.text(reason.name()).whole(likely.0),
                Err(reason) => row.text(reason.name()).empty(1),
            };
            row.whole(frame.sensor.into()).end(out)?;
        }
    }
    Ok(())
}

/// The base in the map, for each frame where markers or, between them, the corrected odometry place it.
pub(crate) fn write_localization(out: &mut dyn Write, recording: &Recording, published: &[Published]) -> Result<()> {
    let correction = "odom_x,odom_y,odom_z,odom_qx,odom_qy,odom_qz,odom_qw";
    writeln!(out, "frame,stamp,source,{POSE},{correction},{}", covariance_header())?;
    let mut row = Row::default();
    for ((name, frame), now) in recording.names.iter().zip(&recording.frames).zip(published) {
        let (source, map_from_base) = match (now.localisation, now.map_from_odom.zip(frame.odometry)) {
            (Some(localisation), _) => ("markers", localisation.map_from_base),
            (None, Some((map_from_odom, odometry))) => ("odometry", map_from_odom * odometry.odom_from_base),
            (None, None) => continue,
        };
        row.text(name).stamp(frame.stamp).text(source).pose(&map_from_base);
        match &now.map_from_odom {
            Some(map_from_odom) => row.pose(map_from_odom),
            None => row.empty(POSE_CELLS),
        };
        match &now.localisation {
            Some(localisation) => row.covariance(&localisation.covariance),
            None => row.empty(upper_triangle().count()),
        };
        row.end(out)?;
    }
    Ok(())
}
