//! What time it is on the clock of the input. That is ROS's clock, unless a bag is played without `use_sim_time`.

use crate::mapping::input::Stamp;

/// Stamps within this many seconds of each other are on one clock, and differ by latency alone.
pub(super) const SAME_CLOCK: f64 = 2.0;

#[derive(Debug)]
pub(super) struct InputClock {
    simulated: bool,
    /// The input's freshest stamp, and ROS's time when it came.
    latest: Option<(Stamp, Stamp)>,
}

impl InputClock {
    pub fn new(simulated: bool) -> Self {
        Self { simulated, latest: None }
    }

    /// Takes note of a stamp on the input. One that is only a little late changes nothing.
    pub fn observe(&mut self, stamp: Stamp, ros_now: Stamp) {
        let is_late = self.latest.is_some_and(|(latest, _)| (0.0..SAME_CLOCK).contains(&latest.since(stamp)));
        if !is_late {
            self.latest = Some((stamp, ros_now));
        }
    }

    pub fn now(&self, ros_now: Stamp) -> Stamp {
        let Some((stamp, then)) = self.latest else { return ros_now };
        if self.simulated {
            // Zero means that /clock has not been heard. A stamp may outrun /clock a little.
            let is_ahead = ros_now == Stamp(0) || (0.0..SAME_CLOCK).contains(&stamp.since(ros_now));
            if is_ahead { stamp } else { ros_now }
        } else if stamp.since(then).abs() < SAME_CLOCK {
            ros_now.max(stamp)
        } else {
            Stamp(stamp.0.saturating_add((ros_now.0 - then.0).max(0)))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time at `ros_now`, after stamps that each came at some ROS time.
    fn now(simulated: bool, seen: &[(f64, f64)], ros_now: f64) -> Stamp {
        let mut clock = InputClock::new(simulated);
        seen.iter().for_each(|&(stamp, then)| clock.observe(Stamp::from_seconds(stamp), Stamp::from_seconds(then)));
        clock.now(Stamp::from_seconds(ros_now))
    }

    #[test]
    fn live_input_keeps_the_wall_clock_whatever_its_latency() {
        assert_eq!(now(false, &[(999.0, 1000.0)], 1020.0), Stamp::from_seconds(1020.0));
    }

    #[test]
    fn an_old_bag_keeps_its_own_time_which_goes_on_and_loops() {
        assert_eq!(now(false, &[(50.0, 1000.0), (49.5, 1001.0)], 1003.0), Stamp::from_seconds(53.0));
        assert_eq!(now(false, &[(50.0, 1000.0), (10.0, 1001.0)], 1003.0), Stamp::from_seconds(12.0));
    }

    #[test]
    fn simulated_time_follows_the_clock_once_there_is_one() {
        assert_eq!(now(true, &[(50.0, 0.0)], 0.0), Stamp::from_seconds(50.0));
        assert_eq!(now(true, &[(50.0, 0.0)], 51.0), Stamp::from_seconds(51.0));
        assert_eq!(now(true, &[(50.0, 50.0)], 10.0), Stamp::from_seconds(10.0));
    }
}
