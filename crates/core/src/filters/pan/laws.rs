//! Pan laws. Angles are degrees, anticlockwise from the front. docs/surroundpan.md has the
//! derivation.

use crate::setting::choices;

choices! {
    pub enum Law {
        ConstantPower = "constant-power": "Sine and cosine between the two nearest speakers",
        Optimal = "optimal": "Velocity and energy vectors both point at the source, after Gerzon's criterion",
        Vbap = "vbap": "Vector base amplitude panning",
    }
}

pub const SPEAKERS: usize = 5;

/// Front left, front right, centre, surround left, surround right.
type Gains = [f64; SPEAKERS];

/// The vector laws fail for a gap of 180 degrees, so they give way to constant power from here on.
const WIDE_GAP: f64 = 150.0;

/// A symmetric layout, with the centre at 0 and `0 < front < 90 <= surround < 180`.
#[derive(Clone, Copy, Debug)]
pub struct Ring {
    pub front: f64,
    pub surround: f64,
}

/// The two speakers that a source lies between.
struct Sector {
    first: usize,
    second: usize,
    gap: f64,
    /// The source lies this far from the first speaker.
    offset: f64,
}

fn sin(degrees: f64) -> f64 {
    degrees.to_radians().sin()
}

fn cos(degrees: f64) -> f64 {
    degrees.to_radians().cos()
}

fn normalised(gains: Gains) -> Gains {
    let size = gains.iter().map(|gain| gain * gain).sum::<f64>().sqrt();
    gains.map(|gain| gain / size)
}

fn blend(from: Gains, to: Gains, share: f64) -> Gains {
    normalised(std::array::from_fn(|i| {
        (1.0 - share) * from[i] + share * to[i]
    }))
}

/// Widens a point (0) until all speakers are alike (1), at constant power.
pub fn spread(gains: Gains, amount: f64) -> Gains {
    blend(gains, normalised([1.0; SPEAKERS]), amount)
}

impl Sector {
    fn gains(&self, first: f64, second: f64) -> Gains {
        let mut gains = [0.0; SPEAKERS];
        gains[self.first] = first;
        gains[self.second] = second;
        gains
    }
}

impl Ring {
    fn angles(self) -> Gains {
        [self.front, -self.front, 0.0, self.surround, -self.surround]
    }

    fn sector(self, azimuth: f64) -> Sector {
        const ANTICLOCKWISE_NEIGHBOUR: [usize; SPEAKERS] = [3, 2, 0, 4, 1];
        let angles = self.angles();
        let offset = |speaker: usize| (azimuth - angles[speaker]).rem_euclid(360.0);
        let first = (1..SPEAKERS).fold(0, |best, speaker| {
            if offset(speaker) < offset(best) {
                speaker
            } else {
                best
            }
        });
        let second = ANTICLOCKWISE_NEIGHBOUR[first];
        let gap = (angles[second] - angles[first]).rem_euclid(360.0);
        Sector {
            first,
            second,
            gap,
            offset: offset(first).min(gap),
        }
    }

    /// Each speaker's gain for a source at `azimuth` degrees, which may wrap.
    pub fn gains(self, law: Law, azimuth: f64) -> Gains {
        let azimuth = (azimuth + 180.0).rem_euclid(360.0) - 180.0;
        let sector = self.sector(azimuth);
        let Sector { gap, offset, .. } = sector;
        let constant_power =
            sector.gains(sin(90.0 * (gap - offset) / gap), sin(90.0 * offset / gap));
        let gains = match law {
            Law::Optimal if azimuth.abs() < self.front => self.optimal_in_front(azimuth),
            Law::Optimal if gap < 180.0 => self.optimal_elsewhere(azimuth, &sector),
            Law::Vbap if gap < 180.0 => sector.gains(sin(gap - offset), sin(offset)),
            _ => return constant_power,
        };
        blend(
            normalised(gains),
            constant_power,
            ((gap - WIDE_GAP) / (180.0 - WIDE_GAP)).clamp(0.0, 1.0),
        )
    }

    /// Gerzon's three-speaker law (AES preprint 3309).
    fn optimal_in_front(self, azimuth: f64) -> Gains {
        let c = cos(self.front);
        let y = azimuth.to_radians().tan() / sin(self.front);
        let m = 1.0 + 2.0 * c;
        let e = (m + (m * (1.0 - c * c * y * y).max(0.0)).sqrt()) / (2.0 + c * y * y);
        [1.0 + y * e, 1.0 - y * e, 2.0 * (e - c), 0.0, 0.0]
    }

    /// The other three speakers help, so that the velocity and energy vectors both point at the
    /// source.
    fn optimal_elsewhere(self, azimuth: f64, sector: &Sector) -> Gains {
        let angles = self.angles();
        let half_gap = sector.gap / 2.0;
        let a = sin(sector.offset);
        let b = sin(sector.gap - sector.offset);
        let r = (a * b).sqrt();
        let mut gains = [0.0; SPEAKERS];
        let mut p = 0.0;
        let mut q = 0.0;
        for helper in
            (0..SPEAKERS).filter(|speaker| ![sector.first, sector.second].contains(speaker))
        {
            let sideways = sin(angles[helper] - azimuth);
            let behind_chord =
                cos(half_gap) - cos(angles[helper] - angles[sector.first] - half_gap);
            let weight = sideways / behind_chord;
            p += weight * sideways;
            q += weight * weight * sideways;
            gains[helper] = (a - b) * r * weight;
        }
        let root = (p * p + (b - a) * q).max(p * p / 4.0).sqrt();
        gains[sector.first] = p * r + b * root;
        gains[sector.second] = p * r + a * root;
        gains
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    const ITU: Ring = Ring {
        front: 30.0,
        surround: 110.0,
    };
    const TYPICAL: Ring = Ring {
        front: 30.0,
        surround: 120.0,
    };
    const DOLBY: Ring = Ring {
        front: 22.5,
        surround: 90.0,
    };
    const EQUIANGULAR: Ring = Ring {
        front: 72.0,
        surround: 144.0,
    };

    #[test]
    #[expect(clippy::approx_constant, reason = "the table as published")]
    fn optimal_gives_the_reference_values() {
        let table = [
            (ITU, 0.0, [0.332635, 0.332635, 0.882444, 0.0, 0.0]),
            (ITU, 10.0, [0.587393, 0.095439, 0.803655, 0.0, 0.0]),
            (ITU, -25.0, [-0.103685, 0.915092, 0.389688, 0.0, 0.0]),
            (
                ITU,
                45.0,
                [0.850936, 0.100597, 0.163201, 0.488472, 0.023419],
            ),
            (
                ITU,
                135.0,
                [0.116151, 0.031123, 0.076540, 0.809331, 0.569794],
            ),
            (ITU, 180.0, [0.0, 0.0, 0.0, 0.707107, 0.707107]),
            (
                ITU,
                -100.0,
                [-0.049123, 0.365567, -0.139950, 0.017060, 0.918733],
            ),
            (TYPICAL, 60.0, [0.786794, 0.050819, 0.094830, 0.607767, 0.0]),
            (
                DOLBY,
                80.0,
                [0.388866, -0.051719, -0.120334, 0.911930, -0.003520],
            ),
            (DOLBY, 135.0, [0.0, 0.0, 0.0, 0.923880, 0.382683]),
        ];
        for (ring, azimuth, expected) in table {
            let gains = ring.gains(Law::Optimal, azimuth);
            assert!(
                gains
                    .iter()
                    .zip(expected)
                    .all(|(a, b)| (a - b).abs() < 1e-6),
                "{ring:?} at {azimuth}: {gains:?}"
            );
        }
    }

    /// Measures the velocity vector (power 1) or the energy vector (power 2), in one-degree steps.
    fn worst_direction_error(ring: Ring, law: Law, power: i32) -> f64 {
        let error = |azimuth: f64| {
            let speakers = ring.gains(law, azimuth).into_iter().zip(ring.angles());
            let towards = |axis: fn(f64) -> f64| {
                speakers
                    .clone()
                    .map(|(gain, angle)| gain.powi(power) * axis(angle - azimuth))
                    .sum::<f64>()
            };
            towards(sin).atan2(towards(cos)).to_degrees().abs()
        };
        (0..360)
            .map(|azimuth| error(azimuth.into()))
            .fold(0.0, f64::max)
    }

    #[test]
    fn direction_errors_are_the_documented_ones() {
        for (ring, expected) in [
            (EQUIANGULAR, [[1.3, 9.2], [0.0, 10.5], [0.0, 0.0]]),
            (TYPICAL, [[5.7, 21.5], [0.0, 16.2], [0.0, 0.0]]),
            (ITU, [[13.9, 30.6], [0.0, 17.9], [0.0, 0.0]]),
        ] {
            let errors = [Law::ConstantPower, Law::Vbap, Law::Optimal].map(|law| {
                [1, 2].map(|power| (worst_direction_error(ring, law, power) * 10.0).round() / 10.0)
            });
            assert_eq!(errors, expected, "{ring:?}");
        }
    }

    proptest! {
            #![proptest_config(seeded(2000))]

            #[test]
            fn gains_are_continuous_mirrored_and_of_unit_power(
                front in 5.0..=85.0, surround in 90.0..=175.0, azimuth in -360..=360_i32, width in 0.0..=1.0,
                law in prop::sample::select(&[Law::ConstantPower, Law::Optimal, Law::Vbap]),
            ) {
                let ring = Ring { front, surround };
                for azimuth in [azimuth.into(), front, surround, 0.0, 180.0] {
                    let at = |azimuth: f64| spread(ring.gains(law, azimuth), width);
    let gains = at(azimuth);
    let near = at(azimuth - 1e-8);
    let mirror = at(-azimuth);
                    prop_assert!((gains.iter().map(|g| g * g).sum::<f64>() - 1.0).abs() < 1e-9);
                    for (speaker, opposite) in [1, 0, 2, 4, 3].into_iter().enumerate() {
                        prop_assert!((gains[speaker] - near[speaker]).abs() < 5e-3);
                        prop_assert!((gains[speaker] - mirror[opposite]).abs() < 1e-4);
                    }
                }
            }
        }
}
