//! From features to the odds of a click, and a model of it. Twin of training/clicks/network.py.

use std::sync::LazyLock;

use super::features::{Analysis, FEATURES, LEAD, SHORT};
use crate::neural::{Perceptron, weight_file};
use crate::signal::math;

/// Where the click's variance is given, in samples from the candidate. It is interpolated between
/// them.
const KNOTS: [i16; 38] = [
    -20, -16, -13, -10, -8, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 24, 28,
    33, 38, 44, 50, 58, 66, 76, 88, 108, 140, 190, 280, 460,
];
const SCALARS: usize = 8;
const WIDTHS: [usize; 5] = [FEATURES, 256, 160, 128, SCALARS + KNOTS.len()];

static NETWORK: LazyLock<Perceptron> =
    LazyLock::new(|| Perceptron::read(weight_file!("clicks"), &WIDTHS));

/// Reads the weights and fills the tables now, so that the first click does not.
pub fn load() {
    LazyLock::force(&super::candidates::HANN);
    LazyLock::force(&super::features::TAPER);
    LazyLock::force(&NETWORK);
}

/// The network's outputs, in its order.
pub struct Prediction {
    logit: f32,
    log_length: f32,
    pole_logits: [f32; 2],
    /// How the variance follows each cue: everywhere, and further before the candidate.
    cue_slopes: [f32; 2],
    early_cue_slopes: [f32; 2],
    knots: [f32; KNOTS.len()],
}

impl Prediction {
    /// Runs the network on one candidate.
    pub fn on(analysis: &Analysis) -> Self {
        let mut outputs = [0.0; SCALARS + KNOTS.len()];
        NETWORK.apply(&analysis.features, &mut outputs);
        let [
            logit,
            log_length,
            first_pole,
            second_pole,
            a,
            b,
            early_a,
            early_b,
            knots @ ..,
        ] = outputs;
        let pole_logits = [first_pole, second_pole];
        Self {
            logit,
            log_length,
            pole_logits,
            cue_slopes: [a, b],
            early_cue_slopes: [early_a, early_b],
            knots,
        }
    }

    /// The log-odds that the candidate is a click.
    pub fn logit(&self) -> f32 {
        self.logit
    }

    /// In samples from `LEAD` before the candidate. It errs on the long side.
    pub fn length(&self) -> f32 {
        math::exp(self.log_length + 4.0)
    }

    /// The click is a two-pole resonance, driven by noise whose variance changes from sample to
    /// sample.
    pub fn poles(&self) -> [f32; 2] {
        let [first, second] = self.pole_logits.map(math::tanh);
        [first * (1.0 + second), second]
    }

    /// Of that noise, relative to the peak's power, from `LEAD` before the candidate on.
    pub fn log_variances(&self, analysis: &Analysis, out: &mut [f32]) {
        let knots = &self.knots;
        let mut knot = 0;
        for (row, out) in out.iter_mut().enumerate() {
            let place = row as i16 - LEAD as i16;
            knot += usize::from(place > KNOTS[knot + 1]);
            let share = f32::from(place - KNOTS[knot]) / f32::from(KNOTS[knot + 1] - KNOTS[knot]);
            *out = knots[knot] + share * (knots[knot + 1] - knots[knot]);
            if row < SHORT {
                let early = f32::from(row < LEAD);
                let slope = |cue: usize| self.cue_slopes[cue] + self.early_cue_slopes[cue] * early;
                *out += (0..2)
                    .map(|cue| analysis.cues[cue][row] * slope(cue))
                    .sum::<f32>();
            }
        }
        for out in out.iter_mut() {
            *out = 12.0 * math::tanh(*out / 4.0) - 4.0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::features::analyse;
    use super::*;
    use crate::testing::{assert_close, read_fixture};

    #[test]
    fn click_inference_matches_the_trainer() {
        let [audio, features, scalars, log_variances] =
            read_fixture(include_bytes!("../../../../fixtures/clicks.bin"));
        let (x, other) = audio.split_at(audio.len() / 2);
        let analysis = analyse(x, other);
        assert_close(&analysis.features, &features, 2e-3);
        let prediction = Prediction::on(&analysis);
        let mut actual = vec![0.0; log_variances.len()];
        assert_close(
            &[
                prediction.logit(),
                prediction.length().ln(),
                prediction.poles()[0],
                prediction.poles()[1],
            ],
            &scalars,
            0.02,
        );
        prediction.log_variances(&analysis, &mut actual);
        assert_close(&actual, &log_variances, 0.05);
    }
}
