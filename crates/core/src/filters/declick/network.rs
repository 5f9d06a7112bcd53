//! From evidence to a verdict and a model of the click. Twin of training/clicks/network.py.

use std::sync::LazyLock;

use super::evidence::{Evidence, LEAD, SHORT};
use crate::dsp::math;
use crate::dsp::neural::{Dense, Reader, relu};

/// Where the click's variance is given, in samples from the suspect. It is interpolated between them.
const KNOTS: [i16; 38] = [
    -20, -16, -13, -10, -8, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 24, 28, 33, 38, 44, 50, 58,
    66, 76, 88, 108, 140, 190, 280, 460,
];
const SCALARS: usize = 8;
const WIDEST: usize = 256;

static LAYERS: LazyLock<[Dense; 4]> = LazyLock::new(|| {
    let mut file = Reader(include_bytes!("../../../models/clicks.bin"));
    std::array::from_fn(|_| file.layer())
});

/// Reads the weights now, so that the first click does not.
pub fn load() {
    LazyLock::force(&LAYERS);
}

pub struct Verdict([f32; SCALARS + KNOTS.len()]);

impl Verdict {
    pub fn on(evidence: &Evidence) -> Self {
        let [first, second, third, last] = &*LAYERS;
        let (mut a, mut b, mut outputs) = ([0.0; WIDEST], [0.0; WIDEST], [0.0; SCALARS + KNOTS.len()]);
        fn hidden<'a>(layer: &Dense, input: &[f32], room: &'a mut [f32]) -> &'a [f32] {
            let output = &mut room[..layer.outputs()];
            layer.apply(&[input], output);
            relu(output);
            output
        }
        let input = hidden(second, hidden(first, &evidence.features, &mut a), &mut b);
        last.apply(&[hidden(third, input, &mut a)], &mut outputs);
        Self(outputs)
    }

    /// The log-odds that the suspect is a click.
    pub fn logit(&self) -> f32 {
        self.0[0]
    }

    /// In samples from `LEAD` before the suspect. It errs on the long side.
    pub fn length(&self) -> f32 {
        math::exp(self.0[1] + 4.0)
    }

    /// The click is a two-pole resonance, driven by noise whose variance changes from sample to sample.
    pub fn poles(&self) -> [f32; 2] {
        let (first, second) = (math::tanh(self.0[2]), math::tanh(self.0[3]));
        [first * (1.0 + second), second]
    }

    /// Of that noise, relative to the peak's power, from `LEAD` before the suspect on.
    pub fn log_variances(&self, evidence: &Evidence, out: &mut [f32]) {
        let (slopes, knots) = (&self.0[4..SCALARS], &self.0[SCALARS..]);
        let mut knot = 0;
        for (row, out) in out.iter_mut().enumerate() {
            let place = row as i16 - LEAD as i16;
            knot += usize::from(place > KNOTS[knot + 1]);
            let share = f32::from(place - KNOTS[knot]) / f32::from(KNOTS[knot + 1] - KNOTS[knot]);
            *out = knots[knot] + share * (knots[knot + 1] - knots[knot]);
            if row < SHORT {
                let early = f32::from(row < LEAD);
                *out +=
                    (0..2).map(|cue| evidence.cues[cue][row] * (slopes[cue] + slopes[2 + cue] * early)).sum::<f32>();
            }
        }
        out.iter_mut().for_each(|out| *out = 12.0 * math::tanh(*out / 4.0) - 4.0);
    }
}

#[cfg(test)]
mod tests {
    use super::super::evidence::examine;
    use super::*;
    use crate::dsp::testing::{assert_close, read_fixture};

    #[test]
    fn click_inference_matches_the_trainer() {
        let [audio, features, scalars, log_variances] =
            read_fixture(include_bytes!("../../../tests/fixtures/clicks.bin"));
        let (x, other) = audio.split_at(audio.len() / 2);
        let evidence = examine(x, other);
        assert_close(&evidence.features, &features, 2e-3);
        let (verdict, mut actual) = (Verdict::on(&evidence), vec![0.0; log_variances.len()]);
        assert_close(&[verdict.logit(), verdict.length().ln(), verdict.poles()[0], verdict.poles()[1]], &scalars, 0.02);
        verdict.log_variances(&evidence, &mut actual);
        assert_close(&actual, &log_variances, 0.05);
    }
}
