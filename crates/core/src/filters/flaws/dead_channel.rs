//! Tells a dead channel from one whose speaker is only waiting for a turn.

/// A dead channel has less than this share of the other's power.
const DEAD_SHARE: f32 = 1e-3;
/// A channel is alive once it reaches this share of the other's peak level.
const ALIVE_SHARE: f32 = 4e-3;
/// At this rate, a channel that was as loud as the other has to be quiet for twelve seconds.
const PEAK_DECAY_DB_PER_SECOND: f32 = 2.0;
/// A sound this many times the dead channel's own hiss is a quiet speaker.
const ONSET_RATIO: f32 = 10.0;

/// Follows the levels of a pair.
#[derive(Default)]
pub struct DeadChannel {
    peak_powers: [f32; 2],
    /// The channel that is sounding alone, and for how many seconds it has.
    alone: Option<(usize, f32)>,
}

impl DeadChannel {
    /// Returns the live channel, if the other has been dead for this many seconds.
    pub fn live_channel(&self, patience: f32) -> Option<usize> {
        let (live, seconds) = self.alone?;
        (seconds >= patience).then_some(live)
    }

    /// Takes the channels' powers in a frame that stands for this many seconds.
    pub fn observe(&mut self, powers: [f32; 2], seconds: f32) {
        self.check_for_life(powers);
        let decay = 10_f32.powf(-PEAK_DECAY_DB_PER_SECOND * seconds / 10.0);
        for (peak, power) in self.peak_powers.iter_mut().zip(powers) {
            *peak = (*peak * decay).max(power).max(f32::MIN_POSITIVE / decay);
        }
        // A pause proves nothing, since both channels then have only their hiss.
        let live = usize::from(powers[1] > powers[0]);
        let was_quiet = self.peak_powers[1 - live] < ALIVE_SHARE * self.peak_powers[live];
        if was_quiet && powers[1 - live] < DEAD_SHARE * powers[live] {
            let so_far = self
                .alone
                .filter(|&(channel, _)| channel == live)
                .map_or(0.0, |(_, so_far)| so_far);
            self.alone = Some((live, so_far + seconds));
        }
    }

    /// Lets go as soon as the quiet channel sounds. Every hop is checked, so no word is lost.
    pub fn check_for_life(&mut self, powers: [f32; 2]) {
        self.alone.take_if(|&mut (live, _)| {
            let power = powers[1 - live];
            power > ALIVE_SHARE * self.peak_powers[live]
                || power > powers[live] && power > ONSET_RATIO * self.peak_powers[1 - live]
        });
    }
}
