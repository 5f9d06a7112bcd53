//! Where in the stereo image the singer stands.

#[derive(Clone, Copy, PartialEq)]
pub struct Singer {
    pub low_hz: f32,
    pub high_hz: f32,
    /// The pan runs from -1 (left) to 1.
    pub pan: f32,
}

impl Singer {
    /// The singer's gains in left and right, by the constant-power law. They are equal at the
    /// centre.
    pub fn direction(&self) -> [f32; 2] {
        [1.0 - self.pan, 1.0 + self.pan]
            .map(|towards| (towards * std::f32::consts::FRAC_PI_4).sin())
    }
}
