use std::collections::BTreeMap;

use super::*;
use crate::online::keyframes::{Keyframes, LINK_VIEWS, VIEWS, VIEWS_WITH_RESERVE};
use crate::simulation::{Recipe, Site};

fn kept(frames: &[Frame]) -> Vec<Arc<Frame>> {
    let mut keyframes = Keyframes::default();
    frames.iter().for_each(|frame| keyframes.offer(frame.clone(), 0.5));
    keyframes.frames()
}

fn shows(frame: &Frame, id: u32) -> bool {
    frame.detections.iter().any(|detection| detection.id == MarkerId(id))
}

#[test]
fn field_report_09_half_an_hour_among_twenty_markers_stays_flat() {
    let mut studio = ring_of_twenty();
    let (mut engine, mut tenths) = (mapping(&studio.scene), Vec::new());
    for tenth in 0..10 {
        let frames: Vec<_> = (tenth * 5400..(tenth + 1) * 5400).map(|step| wander(&mut studio, step)).collect();
        stream_solving_every(900, &mut engine, &frames);
        tenths.push(engine.health().clone());
    }
    let (half, end) = (&tenths[4], &tenths[9]);
    assert!(end.keyframes <= 20 * VIEWS_WITH_RESERVE / 2, "{end:?}");
    assert!(end.keyframes <= half.keyframes + half.keyframes / 50, "{half:?} {end:?}");
    assert!(end.localised_frames > 52_000, "{end:?}");
    let score = studio.scene.score_map(engine.map());
    assert!(score.mapped_percent == 100.0 && score.markers.mean_cm < 0.5, "{score:?}");
}

#[test]
fn misread_ids_do_not_pile_up_as_new_links() {
    let mut studio = ring_of_twenty();
    let mut engine = mapping(&studio.scene);
    let frames: Vec<_> = (0..2000).map(|step| wander(&mut studio, step)).collect();
    stream_solving_every(1000, &mut engine, &frames);
    let mut misread = 0;
    for step in 2000..3000 {
        let mut frame = wander(&mut studio, step);
        if step % 10 == 0 && frame.detections.len() > 2 {
            frame.detections[0].id.0 = (frame.detections[0].id.0 + 8 + step / 10 % 5) % 20;
            misread += 1;
        }
        engine.process(&frame);
    }
    let spans_the_room =
        |frame: &&Arc<Frame>| (0..20).any(|id| shows(frame, id) && (8..13).any(|far| shows(frame, (id + far) % 20)));
    let kept = engine.snapshot().keyframes.iter().filter(spans_the_room).count();
    // The same misreading twice running cannot be told from a move, and is kept.
    assert!(misread > 50 && kept < misread / 5, "{kept} of {misread}");
}

#[test]
fn a_still_camera_leaves_two_keyframes() {
    let mut studio = corner(1, 0.5);
    (0..2000).for_each(|_| _ = studio.shoot(swaying(0)));
    assert_eq!(kept(&studio.scene.frames).len(), 2);
}

#[test]
fn late_viewpoints_displace_early_near_copies() {
    let mut studio = corner(1, 0.5);
    for step in 0..3000 {
        let bearing = 0.5 + 2.0 * f64::from(step) / 3000.0;
        studio.shoot_only(look_at([0.4 + bearing.cos(), bearing.sin(), 1.0], [0.4, 0.0, 0.9]), &[0]);
        // A wobble of the hand makes the first views differ enough to use up the allowance.
        if step == 0 {
            for wobble in 0..100 {
                let target = [0.3 + 0.02 * f64::from(wobble % 10), 0.0, 0.8 + 0.02 * f64::from(wobble / 10)];
                studio.shoot_only(look_at([0.4 + bearing.cos(), bearing.sin(), 1.0], target), &[0]);
            }
        }
    }
    let kept = kept(&studio.scene.frames);
    let late = kept.iter().filter(|frame| frame.stamp > studio.scene.frames[100].stamp).count();
    assert!((VIEWS..=VIEWS_WITH_RESERVE).contains(&kept.len()) && late > VIEWS / 5, "{late} of {}", kept.len());
}

#[test]
fn a_rare_link_is_taken_when_both_markers_are_full_and_is_never_dropped() {
    let mut studio = corner(2, 0.5);
    for step in 0..4000 {
        studio.shoot_only(swaying(step), if step % 2 == 0 { &[0, 1] } else { &[3, 4] });
        if step == 2000 {
            studio.shoot_only(swaying(step), &[0, 3]);
        }
    }
    let kept = kept(&studio.scene.frames);
    assert_eq!(kept.iter().filter(|frame| shows(frame, 0) && shows(frame, 3)).count(), 1);
    assert!(kept.len() <= 2 * VIEWS_WITH_RESERVE + 1, "{}", kept.len());
}

#[test]
fn every_link_of_a_hall_walked_four_times_survives() {
    let scene = Recipe { laps: 4, markers: 40, ..Recipe::new(Site::Hall, 3) }.simulate();
    let links = |frames: &mut dyn Iterator<Item = &Frame>| {
        let mut counts = BTreeMap::<_, u32>::new();
        for frame in frames {
            let ids: BTreeSet<_> = frame.detections.iter().map(|detection| detection.id).collect();
            ids.iter().for_each(|a| ids.range(..a).for_each(|b| *counts.entry((*a, *b)).or_default() += 1));
        }
        counts
    };
    let kept = kept(&scene.frames);
    let (all, left) = (links(&mut scene.frames.iter()), links(&mut kept.iter().map(|frame| &**frame)));
    assert!(2 * kept.len() < scene.frames.len(), "{} of {}", kept.len(), scene.frames.len());
    assert!(all.iter().all(|(pair, views)| left.get(pair) >= Some(&(*views).min(LINK_VIEWS / 2))));
}

#[test]
fn a_rig_or_odometry_bridge_is_kept_though_both_its_markers_are_full() {
    for by_rig in [true, false] {
        let mut studio = corner(3, 0.5);
        for (id, sensor) in [(0, 0), (3, u16::from(by_rig))] {
            (0..1000).for_each(|step| studio.shoot_only(swaying(step), &[id]).sensor = sensor);
        }
        let start = studio.stamp;
        for (id, sensor) in [(0, 0), (3, u16::from(by_rig))] {
            studio.shoot_only(swaying(500), &[id]).sensor = sensor;
            add_odometry(&mut studio, swaying(500));
            if by_rig {
                studio.scene.frames.last_mut().unwrap().odometry = None;
                // Triggered together, and stamped a millisecond apart.
                studio.stamp = start.map(|start| Stamp(start.0 + 1_000_000));
            }
        }
        (1000..3000).for_each(|step| _ = studio.shoot_only(swaying(step), &[0]));
        assert_eq!(kept(&studio.scene.frames).iter().filter(|frame| frame.base_from_camera.is_some()).count(), 2);
    }
}

#[test]
fn stamps_and_runs_never_repeat_after_a_jump_back_or_a_restart() {
    let mut studio = corner(4, 0.5);
    let (mut engine, start) = (mapping(&studio.scene), studio.stamp);
    let mut jumps = Vec::new();
    for pass in 0..3 {
        if pass == 2 {
            engine = Engine::new(studio.scene.settings(), engine.snapshot(), Mode::Mapping);
        }
        studio.stamp = start;
        for step in pass * 15..(pass + 1) * 15 {
            studio.shoot(swaying(3 * step));
            add_odometry(&mut studio, swaying(3 * step));
            jumps.extend(engine.process(studio.scene.frames.last().unwrap()).jumped_back);
        }
    }
    let kept = engine.snapshot().keyframes;
    assert!(kept.is_sorted_by(|a, b| a.stamp < b.stamp) && kept.len() > 30, "{}", kept.len());
    assert_eq!(kept.iter().map(|frame| frame.odometry.unwrap().run).collect::<BTreeSet<_>>().len(), 3);
    assert!(jumps.len() == 1 && (jumps[0] - 1.4).abs() < 1e-6, "{jumps:?}");
}
