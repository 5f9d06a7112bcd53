//! A two-pole state-variable filter, whose settings can move while it runs.

/// The trapezoidal form. Frequencies are prewarped: see [`warp`].
#[derive(Clone, Copy, Default)]
pub struct Svf {
    /// Rows give the next two states and the output from the two states and the input.
    matrix: [[f64; 3]; 3],
    pub state: [f64; 2],
}

/// The bilinear transform's prewarped frequency, kept below half the rate.
pub fn warp(hertz: f64, rate: u32) -> f64 {
    (std::f64::consts::PI * (hertz / f64::from(rate)).min(0.499)).tan()
}

impl Svf {
    /// Sets the response to (high s² + low w²) / (s² + damping w s + w²).
    pub fn tune(&mut self, w: f64, damping: f64, high: f64, low: f64) {
        self.tune_fully(w, damping, [high, 0.0, low]);
    }

    /// Adds `band` times `damping w s` to that numerator.
    pub fn tune_fully(&mut self, w: f64, damping: f64, [high, band, low]: [f64; 3]) {
        let scale = 1.0 / (1.0 + w * (w + damping));
        let band_pass = [scale, -w * scale, w * scale];
        let low_pass = [w * scale, 1.0 - w * w * scale, w * w * scale];
        let unit = |row: usize, column: usize| f64::from(row == column);
        self.matrix = [
            std::array::from_fn(|i| 2.0 * band_pass[i] - unit(0, i)),
            std::array::from_fn(|i| 2.0 * low_pass[i] - unit(1, i)),
            std::array::from_fn(|i| {
                high * (unit(2, i) - damping * band_pass[i] - low_pass[i])
                    + band * damping * band_pass[i]
                    + low * low_pass[i]
            }),
        ];
    }

    /// Takes one sample, and gives one.
    #[inline(always)]
    pub fn filter(&mut self, x: f64) -> f64 {
        let [first, second, output] = self
            .matrix
            .map(|row| row[0] * self.state[0] + (row[1] * self.state[1] + row[2] * x));
        self.state = [first, second];
        output
    }

    /// Ends a tail that has died away, before it turns denormal. Call this every few dozen samples.
    pub fn settle(&mut self) {
        if self.state[0].abs() + self.state[1].abs() < 1e-18 {
            self.clear();
        }
    }

    /// Stops the ringing, and keeps the tuning.
    pub fn clear(&mut self) {
        self.state = [0.0; 2];
    }
}
