//! The classic method, after VirtualDub's Center Cut: in each bin, the sides are made
//! perpendicular.

use multiversion::multiversion;

use super::settings::CenterCut;
use super::splitter::{Estimator, Splitter};
use crate::processor::{FixedHop, Format, Processor};
use crate::signal::stft::{Complex, Spectrum, Window};

/// Splits the channels of `pair`, with windows of `size` frames.
pub fn processor(
    format: Format,
    pair: [usize; 2],
    size: usize,
) -> impl Processor<CenterCut> + use<> {
    let splitter = Splitter::new(Projection, format, pair, size);
    let hop = splitter.hop();
    FixedHop::new(splitter, hop, format.channels())
}

pub fn latency(size: usize) -> usize {
    Projection::latency(size)
}

struct Projection;

impl Estimator for Projection {
    const WINDOW: Window = Window::RaisedCosine;
    const HOPS_PER_WINDOW: usize = 4;
    const LOOK_AHEAD: usize = 0;

    fn estimate(
        &mut self,
        _settings: &CenterCut,
        pair: &mut [Spectrum; 2],
        center: &mut [Complex],
    ) -> [f32; 2] {
        project(&pair[0], &pair[1], center);
        center[0] = Complex::ZERO;
        center[center.len() - 1] = Complex::ZERO;
        [1.0; 2]
    }

    fn reset(&mut self) {}
}

#[multiversion(targets = "simd")]
fn project(left: &[Complex], right: &[Complex], center: &mut [Complex]) {
    for ((left, right), center) in left.iter().zip(right).zip(center) {
        let sum = (left + right).norm_sqr();
        let difference = (left - right).norm_sqr();
        // A sum that has all but vanished has no direction to project on.
        let share = 0.5 - 0.5 * (difference / (sum + 1e-6 * difference + 1e-24)).sqrt();
        *center = (left + right) * share;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
            #![proptest_config(seeded(500))]

            #[test]
            fn the_sides_are_perpendicular(parts in prop::array::uniform4(-1.0..1.0_f32)) {
    let left = Complex::new(parts[0], parts[1]);
    let right = Complex::new(parts[2], parts[3]);
                prop_assume!((left + right).norm() > 0.1);
                let mut center = [Complex::ZERO];
                project(&[left], &[right], &mut center);
                prop_assert!(((left - center[0]) * (right - center[0]).conj()).re.abs() < 1e-3);
            }
        }
}
