//! What the page says of made-up results. tests/report looks at real ones in a browser.

use nalgebra::{Matrix6, Vector3, Vector6};
use serde_json::{Value, json};

use super::*;
use crate::mapping::input::{MarkerId, Stamp};
use crate::mapping::map::{Covisibility, Marker, MarkerStatus, Suspicion};
use crate::mapping::sensor::FoundCamera;
use crate::mapping::solution::{CameraPose, Choice, FrameResult, Rejection};
use crate::simulation::imperfections::Imperfections;
use crate::simulation::studio::{facing, look_at};
use crate::simulation::{Recipe, Scene, Site, Studio};

struct Run {
    method: Method,
    recording: Recording,
    solution: Solution,
}

impl Run {
    /// The truth, as if the mapper had found it and were sure of it.
    fn perfect(scene: Scene) -> Self {
        let mut solution = Solution::default();
        solution.map.noise_px = 1.0;
        for (&id, truth) in &scene.truth.markers {
            solution.map.markers.push(Marker {
                id,
                component: 0,
                status: MarkerStatus::Resolved,
                size: truth.size,
                map_from_marker: truth.world_from_marker,
                covariance: Matrix6::from_diagonal(&Vector6::new(1e-4, 4e-4, 1e-6, 1e-4, 1e-6, 1e-6)),
                probability: 1.0,
                observations: 10,
                residual_px: 1.0,
                suspicion: None,
                withheld: None,
            });
        }
        for truth in &scene.truth.frames {
            let (map_from_camera, covariance) = (truth.world_from_camera, Matrix6::zeros());
            let decisions = truth.detections.iter().map(|seen| Decision {
                error_ratio: Some(0.93),
                outcome: Ok(Choice { camera_from_marker: seen.camera_from_marker, probability: 0.9, residual_px: 1.0 }),
            });
            let camera = Some(CameraPose { component: 0, map_from_camera, covariance, probability: 1.0 });
            solution.frames.push(FrameResult { bodies: Vec::new(), camera, decisions: decisions.collect() });
        }
        let names = (0..scene.frames.len()).map(|index| format!("{index}.png")).collect();
        Self {
            method: Method::Full,
            recording: Recording { frames: scene.frames, names, ..Recording::default() },
            solution,
        }
    }

    /// Markers 0 to 3 a metre apart on a wall that faces -y, each seen alone from `offset`, 0.1 s after the last.
    fn wall(offset: [f64; 3]) -> Self {
        let mut studio = Studio::new(0, 0.2, 0.0);
        for id in 0..4 {
            let centre = Vector3::new(f64::from(id), 0.0, 1.0);
            studio.place(id, facing(centre, [0.0, -1.0, 0.0]));
            studio.shoot_only(look_at(centre + Vector3::from(offset), centre), &[id]);
        }
        Self::perfect(studio.scene)
    }

    fn page(&self) -> String {
        let (mut page, input) = (Vec::new(), Path::new("/home/someone/<b>&/bag"));
        Report { input, method: self.method, recording: &self.recording, solution: &self.solution }
            .write(&mut page)
            .unwrap();
        String::from_utf8(page).unwrap()
    }

    fn between(&self, start: &str, end: &str) -> String {
        self.page().split_once(start).unwrap().1.split_once(end).unwrap().0.to_owned()
    }

    fn data(&self) -> Value {
        serde_json::from_str(&self.between(r#"type="application/json">"#, "</script>")).unwrap()
    }

    fn assert_verdict(&self, level: &str, words: &str) {
        let verdict = self.between(r#"id="verdict" class="card "#, "</h2>");
        assert!(verdict.starts_with(level) && verdict.contains(words), "{verdict}");
    }

    fn advice(&self, part: &str) -> Vec<Value> {
        self.data()["advice"].as_array().unwrap().iter().map(|advice| advice[part].clone()).collect()
    }
}

const FROM_THE_LEFT: [f64; 3] = [-2.0, -3.0, 0.0];

#[test]
fn the_verdict_names_the_worst_thing_that_is_wrong() {
    let mut run = Run::wall(FROM_THE_LEFT);
    run.assert_verdict("good", "ready to use");
    assert!(run.advice("title").is_empty());
    run.solution.map.markers[0].suspicion = Some(Suspicion::WrongSize { stated: 0.16 });
    run.assert_verdict("caution", "1 marker needs a check");
    assert_eq!(run.advice("title"), ["Marker 0 is likely 0.200 m wide, not 0.16 m"]);
    run.solution.map.markers[3].component = 1;
    run.assert_verdict("caution", "2 separate groups");
    run.solution.map.markers[1].status = MarkerStatus::Ambiguous;
    run.assert_verdict("caution", "1 of 4 markers may be flipped");
    run.solution.map.markers.iter_mut().for_each(|marker| marker.status = MarkerStatus::Ambiguous);
    run.assert_verdict("bad", "every marker may be flipped");
    run.solution.frames[0].decisions[0].outcome = Err(Rejection::Inconsistent);
    run.assert_verdict("bad", "fit this map poorly");
    assert_eq!(run.advice("title")[0], "25% of the detections do not fit the map");
    run.solution.map.markers.iter_mut().for_each(|marker| marker.status = MarkerStatus::Tentative);
    run.assert_verdict("bad", "No marker");
}

#[test]
fn a_comparison_method_never_gets_a_clean_verdict() {
    Run { method: Method::LowestError, ..Run::wall(FROM_THE_LEFT) }.assert_verdict("caution", "may be flipped");
}

#[test]
fn an_ambiguous_marker_is_to_be_filmed_from_the_side_that_is_new() {
    for (offset, side, sign) in [(FROM_THE_LEFT, "right", 1.0), ([2.0, -3.0, 0.0], "left", -1.0)] {
        let mut run = Run::wall(offset);
        // Upside down, its own left is the viewer's right. The advice goes by the viewer's.
        let half_turn = crate::geometry::pose::Pose::rotation(Vector3::z() * std::f64::consts::PI);
        run.solution.map.markers[0].map_from_marker *= half_turn;
        run.solution.frames[0].decisions[0].outcome.as_mut().unwrap().camera_from_marker *= half_turn;
        run.solution.map.markers[0].status = MarkerStatus::Ambiguous;
        let expected = format!(
            "Film marker 0 from the {side} as you face it, at about 45° and from 1.7 m or nearer. \
             So far it is in 1 image, from 3.6 m at the nearest."
        );
        assert_eq!(run.advice("text"), [expected]);
        let viewpoint: [f64; 3] = serde_json::from_value(run.advice("viewpoint").remove(0)).unwrap();
        assert!((Vector3::from(viewpoint) - Vector3::new(1.22 * sign, -1.22, 1.0)).norm() < 0.01, "{viewpoint:?}");
    }
}

#[test]
fn markers_that_flip_together_get_one_piece_of_advice_about_their_weak_link() {
    let mut run = Run::wall(FROM_THE_LEFT);
    run.solution.map.markers[1..].iter_mut().for_each(|marker| marker.status = MarkerStatus::Ambiguous);
    let link = |(a, b, views)| Covisibility { ids: [MarkerId(a), MarkerId(b)], views };
    run.solution.map.covisibility = [(0, 1, 1), (0, 2, 2), (1, 2, 9), (2, 3, 9)].map(link).to_vec();
    assert_eq!(run.advice("title"), ["Markers 1, 2 and 3 may be flipped"]);
    assert_eq!(run.advice("markers"), [json!([2, 1, 3])]);
    assert!(run.advice("text")[0].as_str().unwrap().contains("together with marker 0"));
}

#[test]
fn groups_are_to_be_joined_where_the_camera_crossed_most_quickly() {
    let mut run = Run::wall(FROM_THE_LEFT);
    for (index, (component, seconds)) in [(0, 0.0), (1, 9.0), (0, 9.5), (2, 30.0)].into_iter().enumerate() {
        run.solution.map.markers[index].component = component;
        run.recording.frames[index].stamp = Some(Stamp::from_seconds(seconds));
    }
    assert_eq!(run.advice("title"), ["Join groups 0 and 1", "Join groups 0 and 2"]);
    assert_eq!(run.advice("markers"), [json!([2, 1]), json!([2, 3])]);
    assert!(run.advice("text")[0].as_str().unwrap().contains("0.5 s apart, in frames 2.png and 1.png"));
}

#[test]
fn the_figures_are_those_of_the_solution() {
    let mut run = Run::wall(FROM_THE_LEFT);
    run.solution.frames[2].decisions[0].outcome = Err(Rejection::MisreadId(MarkerId(3)));
    run.solution.map.markers[1].covariance[(0, 0)] = f64::INFINITY;
    let data = run.data();
    assert_eq!((&data["error_ratios"][18], &data["decision_ratios"][2]), (&json!(4), &json!(3)));
    assert_eq!(data["rejections"][0]["listed"], json!([{"frame": "2.png", "id": 2, "likely_id": 3}]));
    let markers = &data["markers"];
    assert_eq!((&markers[0]["within_metres"], &markers[0]["within_degrees"]), (&json!(0.05591), &json!(1.6)));
    assert_eq!((&markers[1]["within_metres"], &markers[2]["rejected"]), (&Value::Null, &json!(1)));
}

#[test]
fn names_stay_text_and_the_rest_of_the_path_stays_private() {
    let mut run = Run::wall(FROM_THE_LEFT);
    run.recording.names[0] = "</script><!--<script>{data}".to_owned();
    run.solution.frames[0].decisions[0].outcome = Err(Rejection::BadCorner);
    assert_eq!(run.data()["rejections"][0]["listed"][0]["frame"], run.recording.names[0]);
    assert_eq!(run.between("<title>", "</title>"), "Marker map of &lt;b&gt;&amp;/bag");
    assert!(!run.page().contains("someone") && !run.page().contains("<!--"));
}

#[test]
fn a_long_path_is_thinned_but_keeps_a_pose_that_jumps() {
    let mut run = Run::perfect(Recipe { laps: 40, ..Recipe::new(Site::Corridor, 0) }.simulate());
    run.solution.frames[1001].camera.as_mut().unwrap().map_from_camera.translation.z = 5.0;
    let path = run.data()["path"].clone();
    let points = path[0]["millimetres"].as_array().unwrap();
    assert!(run.solution.frames.len() > 20_000 && (3000..=6000).contains(&points.len()) && path[1].is_null());
    assert!(points.iter().any(|point| point[2] == 5000));
}

#[test]
fn photos_and_pauses_break_the_path() {
    let mut run = Run::wall(FROM_THE_LEFT);
    let stretches = |run: &Run| run.data()["path"].as_array().unwrap().len();
    assert_eq!(stretches(&run), 1);
    run.recording.frames[3].stamp = Some(Stamp::from_seconds(500.0));
    assert_eq!(stretches(&run), 2);
    run.recording.frames.iter_mut().for_each(|frame| frame.stamp = None);
    assert_eq!(stretches(&run), 4);
}

#[test]
fn the_residuals_show_a_wrong_lens_and_vanish_with_the_true_one() {
    let imperfections = Imperfections { distortion: [-0.1, 0.0, 0.0, 0.0], ..Imperfections::default() };
    let scene = Recipe { imperfections, noise_px: 0.2, ..Recipe::new(Site::Wall, 0) }.simulate();
    let camera =
        FoundCamera { found: scene.truth.frames[0].camera.clone(), ..FoundCamera::as_stated(&scene.frames[0]) };
    let mut run = Run::perfect(scene);
    assert!(run.data()["residuals"][0]["found"].is_null());
    run.solution.map.sensor.cameras.push(camera);
    let data = run.data();
    let [stated, found] = ["stated", "found"].map(|plot| &data["residuals"][0][plot]);
    assert!(stated["rms_px"].as_f64().unwrap() > 1.0, "{stated}");
    assert!((found["rms_px"].as_f64().unwrap() - 0.19).abs() < 0.015, "{found}");
    // Barrel distortion draws the image's sides inward.
    let mean_x = |column: u8| {
        let cells = stated["cells"].as_array().unwrap().iter().filter(|cell| cell["at"][0] == column);
        cells.map(|cell| cell["mean_px"][0].as_f64().unwrap()).sum::<f64>()
    };
    assert!(mean_x(0) > 1.0 && mean_x(11) < -1.0);
    assert!(data["findings"][0]["text"].as_str().unwrap().starts_with("The distortion differs"));
}

#[test]
fn a_camera_that_no_model_fits_leads_the_advice() {
    let mut run = Run::wall([0.0, -2.0, 0.0]);
    let camera = FoundCamera { misfit_px: Some(4.0), ..FoundCamera::as_stated(&run.recording.frames[0]) };
    run.solution.map.sensor.cameras.push(camera);
    let data = run.data();
    assert_eq!(
        (&data["advice"][0]["title"], &data["findings"][0]["is_problem"]),
        (&json!("Check camera 0"), &json!(true))
    );
}
