//! vocalcancel: finds the singer, who is the extract.

mod band;
mod difference;
mod settings;
mod smoothing;

pub use settings::VocalCancel;

/// Where the singer is to be found.
#[derive(Clone, Copy, PartialEq)]
struct Singer {
    low_hz: f32,
    high_hz: f32,
    /// From -1 (left) to 1.
    pan: f32,
}

impl Singer {
    fn of(settings: &VocalCancel) -> Self {
        Self {
            low_hz: settings.low_frequency,
            high_hz: settings.high_frequency,
            pan: settings.pan,
        }
    }

    /// The singer's gains in left and right, by the constant-power law. They are equal at the
    /// centre.
    fn direction(&self) -> [f32; 2] {
        [1.0 - self.pan, 1.0 + self.pan]
            .map(|towards| (towards * std::f32::consts::FRAC_PI_4).sin())
    }
}
