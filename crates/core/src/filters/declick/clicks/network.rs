//! From features to the odds of a click, and a model of it. Twin of training/clicks/network.py.

use std::sync::LazyLock;

use super::features::{FEATURES, LEAD, SHORT};
use crate::filters::declick::predictor::HANN;
use crate::filters::declick::solver::stable_poles;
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
    LazyLock::force(&HANN);
    LazyLock::force(&super::features::TAPER);
    LazyLock::force(&NETWORK);
}

/// The network's outputs, in its order.
pub struct Prediction {
    /// The log-odds that the candidate is a click.
    pub logit: f32,
    log_length: f32,
    pub poles: [f32; 2],
    /// How the variance follows each level: everywhere, and further before the candidate.
    level_slopes: [f32; 2],
    early_level_slopes: [f32; 2],
    knots: [f32; KNOTS.len()],
}

impl Prediction {
    /// Runs the network on one candidate.
    pub fn on(features: &[f32]) -> Self {
        let mut outputs = [0.0; SCALARS + KNOTS.len()];
        NETWORK.apply(features, &mut outputs);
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
        Self {
            logit,
            log_length,
            poles: stable_poles([first_pole, second_pole]),
            level_slopes: [a, b],
            early_level_slopes: [early_a, early_b],
            knots,
        }
    }

    /// Returns the length from `LEAD` before the candidate. It errs on the long side.
    pub fn length(&self) -> f32 {
        math::exp(self.log_length + 4.0)
    }

    /// Writes the driving noise's variances against the peak's power, from `LEAD` before the candidate.
    pub fn log_variances(&self, error_levels: &[[f32; SHORT]], out: &mut [f32]) {
        let knots = &self.knots;
        let mut knot = 0;
        for (row, out) in out.iter_mut().enumerate() {
            let place = row as i16 - LEAD as i16;
            knot += usize::from(place > KNOTS[knot + 1]);
            let share = f32::from(place - KNOTS[knot]) / f32::from(KNOTS[knot + 1] - KNOTS[knot]);
            *out = knots[knot] + share * (knots[knot + 1] - knots[knot]);
            if row < SHORT {
                let early = f32::from(row < LEAD);
                let slope = |level: usize| {
                    self.level_slopes[level] + self.early_level_slopes[level] * early
                };
                *out += (0..2)
                    .map(|level| error_levels[level][row] * slope(level))
                    .sum::<f32>();
            }
        }
        for out in out.iter_mut() {
            *out = 12.0 * math::tanh(*out / 4.0) - 4.0;
        }
    }
}

#[test]
fn inference_matches_the_trainer() {
    use crate::testing::{assert_close, read_fixture};

    let [features, error_levels, scalars, log_variances] =
        read_fixture(include_bytes!("../../../../fixtures/clicks.bin"));
    let prediction = Prediction::on(&features);
    assert_close(
        &[prediction.logit, prediction.length().ln()],
        &scalars[..2],
        0.02,
    );
    assert_close(&prediction.poles, &scalars[2..], 0.02);
    let mut actual = vec![0.0; log_variances.len()];
    prediction.log_variances(error_levels.as_chunks().0, &mut actual);
    assert_close(&actual, &log_variances, 0.05);
}
