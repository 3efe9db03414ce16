//! A sensor that is not as stated, while mapping and in a frozen map.

use super::*;
use crate::io::map_file;
use crate::simulation::imperfections::{Imperfections, Offset, Statement};
use crate::simulation::{Recipe, Site};

fn room(visit: u32, imperfections: Imperfections) -> Scene {
    Recipe { markers: 10, noise_px: 0.3, frame_rate: 15.0, visit, imperfections, ..Recipe::new(Site::Room, 2) }
        .simulate()
}

fn focal(share: f64) -> Imperfections {
    Imperfections { focal: share, readout: 0.02, ..Imperfections::default() }
}

/// The median error in centimetres over the last third of the frames, most of which must have a pose.
fn late_error_cm(scene: &Scene, run: &Run, world_from_map: &Pose) -> f64 {
    let first = 2 * scene.frames.len() / 3;
    let errors: Vec<f64> = camera_errors(scene, run, world_from_map)
        .iter()
        .filter(|error| error.0 >= first)
        .map(|error| error.1)
        .collect();
    assert!(2 * errors.len() > scene.frames.len() - first, "{} poses", errors.len());
    100.0 * quantile(0.5, errors)
}

fn focal_error(engine: &Engine, scene: &Scene) -> f64 {
    let found = &engine.sensor().camera_of(&scene.frames[0]).expect("the camera is estimated").found;
    (found.focal.x / scene.truth.frames[0].camera.focal.x - 1.0).abs()
}

#[test]
fn the_worker_finds_the_camera_and_each_frame_uses_it() {
    for imperfections in [focal(0.05), Imperfections { statement: Statement::None, ..focal(0.0) }] {
        let scene = room(0, imperfections);
        let mut engine = mapping(&scene);
        let run = stream_solving_every(20, &mut engine, &scene.frames);
        settle(&mut engine);
        let score = scene.score_map(engine.map());
        assert!(focal_error(&engine, &scene) < 0.005 && score.markers.mean_cm < 0.6, "{score:?}");
        assert!(late_error_cm(&scene, &run, &score.world_from_map) < 2.0 && run.reported_moved.is_empty());
    }
}

#[test]
fn a_stored_map_serves_another_camera_which_refines_itself_and_never_the_map() {
    let (first, second) = (room(0, focal(0.05)), room(1, focal(-0.06)));
    let solution = crate::mapping::solve(&first.frames, &first.settings());
    let mut file = Vec::new();
    map_file::write(&mut file, &Snapshot::of_solution(&first.frames, &first.settings(), &solution)).unwrap();
    let stored = map_file::parse(std::str::from_utf8(&file).unwrap()).unwrap();
    let world_from_map = first.score_map(&stored.map).world_from_map;

    let mut engine = Engine::new(second.settings(), stored.clone(), Mode::Frozen);
    let run = stream_solving_every(10, &mut engine, &second.frames);
    assert!(focal_error(&engine, &second) < 0.005 && late_error_cm(&second, &run, &world_from_map) < 2.0);
    assert_eq!(engine.snapshot().map, stored.map);

    let mut engine = Engine::new(second.settings(), stored, Mode::Mapping);
    stream_solving_every(40, &mut engine, &second.frames);
    settle(&mut engine);
    assert!(focal_error(&engine, &second) < 0.005 && focal_error(&engine, &first) < 0.005);
    assert!(first.score_map(engine.map()).markers.mean_cm < 0.5);
}

#[test]
fn an_unknown_camera_gives_no_pose_until_it_is_found() {
    let scene = room(0, Imperfections { statement: Statement::None, ..Imperfections::default() });
    let mut engine = frozen(&scene, true_map(&scene, 0.3));
    let run = stream_solving_every(10, &mut engine, &scene.frames);
    assert!(run.outputs[..10].iter().all(|output| output.localisation.is_none()));
    assert!(late_error_cm(&scene, &run, &Pose::identity()) < 2.0);
}

#[test]
fn late_stamps_and_a_tilted_camera_leave_the_base_right_at_the_stamp() {
    let mounting = Offset { degrees: [2.0, 0.0, 0.0], ..Offset::default() };
    let imperfections = Imperfections { stamp_delay: 0.15, mounting, ..Imperfections::default() };
    let scene = Recipe { markers: 12, noise_px: 0.3, imperfections, ..Recipe::new(Site::Robot, 1) }.simulate();
    let mut engine = frozen(&scene, true_map(&scene, 0.3));
    let run = stream_solving_every(30, &mut engine, &scene.frames);
    let error = |(frame, output): (&Frame, &Processed)| {
        let truth = scene.truth.base.iter().min_by_key(|(stamp, _)| stamp.0.abs_diff(frame.stamp.unwrap().0))?.1;
        let found = output.localisation?.map_from_base;
        Some((distance_between(&truth, &found), angle_between(&truth, &found).to_degrees()))
    };
    let late = scene.frames.iter().zip(&run.outputs).skip(scene.frames.len() / 2);
    let (metres, degrees): (Vec<f64>, Vec<f64>) = late.filter_map(error).unzip();
    let errors = [quantile(0.5, metres), quantile(0.5, degrees)];
    assert!(errors[0] < 0.03 && errors[1] < 0.6, "{errors:?} {:?}", engine.sensor().findings());
}
