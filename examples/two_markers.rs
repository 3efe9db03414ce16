//! Maps two markers from three photos: `cargo run --example two_markers`.

use std::error::Error;
use std::sync::Arc;

use marker_disambig::{Camera, Corners, Frame, Lens, MarkerId, MarkerSizes, Settings, solve};

/// For each photo, the corners of markers 1 and 2: top-left, top-right, bottom-right, bottom-left.
const PHOTOS: [[Corners; 2]; 3] = [
    [
        [[497.5, 391.1], [561.5, 380.3], [562.8, 451.1], [499.6, 465.0]],
        [[709.4, 276.5], [754.9, 272.6], [753.2, 334.3], [708.2, 341.1]],
    ],
    [
        [[473.2, 367.9], [543.1, 367.9], [541.4, 437.3], [470.3, 437.6]],
        [[733.0, 284.5], [801.9, 284.8], [805.0, 351.1], [735.7, 350.8]],
    ],
    [
        [[524.9, 353.0], [570.1, 358.9], [570.7, 423.9], [526.2, 415.1]],
        [[720.7, 282.8], [788.5, 286.3], [786.5, 368.4], [719.9, 360.2]],
    ],
];

fn main() -> Result<(), Box<dyn Error>> {
    let camera = Arc::new(Camera::new([900.0, 900.0], [639.5, 359.5], Lens::Pinhole)?);
    let frames = PHOTOS.map(|[first, second]| {
        let mut frame = Frame::new(camera.clone());
        frame.add_detection(MarkerId(1), first);
        frame.add_detection(MarkerId(2), second);
        frame
    });

    let solution = solve(&frames, &Settings::new(MarkerSizes::uniform(0.16)?));

    for marker in solution.map().markers() {
        println!("marker {} is {} at {:.2?}", marker.id, marker.status.name(), marker.pose().position);
    }
    for (photo, camera) in solution.cameras().enumerate() {
        match camera {
            Some(camera) => println!("photo {photo} was taken from {:.2?}", camera.pose().position),
            None => println!("photo {photo} cannot be localised"),
        }
    }
    Ok(())
}
