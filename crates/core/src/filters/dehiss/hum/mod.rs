//! Finds mains hum, and makes a copy of it to subtract. Unlike notches, that leaves the bass whole.
//!
//! The `harmonics` are measured in the low band. A `search` finds their frequency, and a `lock`
//! follows it. The copy is a forecast, so it needs no delay.

mod harmonics;
mod lock;
mod search;

use std::array::from_fn;
use std::f64::consts::TAU;

use multiversion::multiversion;

use super::grid::LONG_HOP;
use super::settings::Mains;
use crate::signal::fft::Complex;
use crate::signal::{History, math};
use harmonics::{Analyser, HARMONICS, Harmonics, STEP};
use lock::{Lock, PAST};
use search::Search;

const HOPS_IN_STEP: usize = STEP / LONG_HOP;
/// After this many steps, about five seconds, a lock still knows the phase at the start.
const OPENING: usize = 54;

/// Works on a mid and a side, or on one channel, a long hop at a time.
pub struct Hum {
    low_rate: f32,
    /// The copy leads the low band by this many samples, which resampling takes back.
    lead: usize,
    analysers: Vec<Analyser>,
    /// For 50 and for 60 Hz: the search, and what it has lately been given.
    searches: [(Box<Search>, History<[Harmonics; 2]>); 2],
    /// The lock, and the search that found it.
    lock: Option<(Lock, usize)>,
    /// That lock, wound back to the start of the stream.
    first_lock: Option<(Lock, usize)>,
    /// This is true while that first lock has not been lost.
    is_first_lock: bool,
    /// The hops since the start.
    hops: usize,
    /// The copy's harmonics at the start of the next hop, and their rate in radians per sample.
    phasors: [[Complex; HARMONICS]; 2],
    rate: f32,
}

impl Hum {
    pub fn new(low_rate: f32, lead: usize, channels: usize) -> Self {
        let search = |hertz| {
            (
                Search::new(hertz, STEP as f32 / low_rate),
                History::new(PAST, [Harmonics::default(); 2]),
            )
        };
        let mut hum = Self {
            low_rate,
            lead,
            analysers: (0..channels).map(|_| Analyser::new()).collect(),
            searches: [50.0, 60.0].map(search),
            lock: None,
            first_lock: None,
            is_first_lock: false,
            hops: 0,
            phasors: [[Complex::ZERO; _]; _],
            rate: 0.0,
        };
        hum.reset();
        hum
    }

    /// Takes each channel's low band, and writes its hum.
    pub fn process(
        &mut self,
        low_bands: &[[f32; LONG_HOP]; 2],
        mains: Mains,
        hum: &mut [[f32; LONG_HOP]; 2],
    ) {
        for (analyser, low_band) in self.analysers.iter_mut().zip(low_bands) {
            analyser.push(low_band);
        }
        self.hops += 1;
        let (steps, since_step) = (self.hops / HOPS_IN_STEP, self.hops % HOPS_IN_STEP);
        if since_step == 0 {
            self.step(mains);
            if steps <= OPENING {
                self.is_first_lock = true;
                self.first_lock = self
                    .lock
                    .clone()
                    .map(|(lock, found_by)| (lock.wound_back(steps), found_by));
            }
        }
        // The last window's middle lies a step before its end.
        let steps = (STEP + since_step * LONG_HOP - LONG_HOP + self.lead) as f64 / STEP as f64;
        for (channel, hum) in hum[..self.analysers.len()].iter_mut().enumerate() {
            let mut target = [Complex::ZERO; HARMONICS];
            if let Some((lock, _)) = &self.lock {
                self.rate = lock.rate() as f32 / STEP as f32;
                target = lock.forecast(channel, steps);
                limit(&mut target, &low_bands[channel]);
            }
            synthesise(&mut self.phasors[channel], target, self.rate, hum);
        }
    }

    fn step(&mut self, mains: Mains) {
        let is_wanted =
            [Mains::Fifty, Mains::Sixty].map(|own| mains == own || mains == Mains::Auto);
        let used = self.analysers.len();
        self.analysers.iter_mut().for_each(Analyser::analyse);
        let measure = |fundamental: f32| -> [_; 2] {
            from_fn(|channel| {
                self.analysers
                    .get(channel)
                    .map_or_else(Harmonics::default, |analyser| {
                        analyser.harmonics(fundamental)
                    })
            })
        };
        if let Some((lock, found_by)) = &mut self.lock {
            let fundamental = (lock.rate() / TAU) as f32 / STEP as f32;
            // A lock that strays has caught a note.
            let is_mains =
                (fundamental * self.low_rate / self.searches[*found_by].0.mains_hz - 1.0).abs()
                    < 0.012;
            if !(is_wanted[*found_by] && is_mains && lock.step(&measure(fundamental)[..used])) {
                self.forget();
            }
            return;
        }
        for (index, (search, past)) in self
            .searches
            .iter_mut()
            .enumerate()
            .filter(|(index, _)| is_wanted[*index])
        {
            *past.advance() = measure(search.mains_hz / self.low_rate);
            if let Some(hertz) = search.step(&past.back(0)[..used]) {
                let rate = TAU * f64::from(hertz / self.low_rate) * STEP as f64;
                let steps = from_fn(|age| &past.back(age)[..used]);
                if let Some(lock) = Lock::new(rate, &steps, search.has_lone_harmonic()) {
                    self.lock = Some((lock, index));
                }
            }
        }
    }

    /// Returns the hum's frequency, and its power in all channels together.
    pub fn found(&self) -> Option<(f32, f32)> {
        let power: f32 = self
            .phasors
            .as_flattened()
            .iter()
            .map(Complex::norm_sqr)
            .sum();
        self.lock
            .as_ref()
            .map(|_| (self.rate * self.low_rate / TAU as f32, 0.5 * power))
    }

    fn forget(&mut self) {
        self.is_first_lock = false;
        self.lock = None;
        for (search, past) in &mut self.searches {
            search.clear();
            past.fill(
                [Harmonics {
                    beside: [1.0; _],
                    ..Harmonics::default()
                }; 2],
            );
        }
    }

    pub fn reset(&mut self) {
        self.first_lock = None;
        self.rewind();
    }

    /// Starts again, with the hum that the opening had.
    pub fn rewind(&mut self) {
        if let (Some((first, _)), Some((last, _)), true) =
            (&mut self.first_lock, &self.lock, self.is_first_lock)
        {
            first.take_harmonics(last);
        }
        self.forget();
        self.lock = self.first_lock.take();
        self.analysers.iter_mut().for_each(Analyser::clear);
        self.hops = 0;
        self.phasors = [[Complex::ZERO; _]; _];
    }
}

/// A hum cannot be louder than the audio. So none is added to the silence after an edit.
fn limit(phasors: &mut [Complex; HARMONICS], audio: &[f32]) {
    const MARGIN: f32 = 2.0;
    let own = 0.5 * phasors.iter().map(Complex::norm_sqr).sum::<f32>();
    let allowed = MARGIN * math::dot(audio, audio) / audio.len() as f32;
    if own > allowed {
        *phasors = phasors.map(|phasor| phasor * (allowed / own));
    }
}

/// Fades from the `phasors` to the `target` while both turn, and leaves the phasors at the hop's end.
#[multiversion(targets = "simd")]
fn synthesise(
    phasors: &mut [Complex; HARMONICS],
    target: [Complex; HARMONICS],
    rate: f32,
    hum: &mut [f32; LONG_HOP],
) {
    if *phasors == target && target == [Complex::ZERO; HARMONICS] {
        hum.fill(0.0);
        return;
    }
    let turns: [_; HARMONICS] = from_fn(|index| Complex::cis((index + 1) as f32 * rate));
    let (cos, sin) = (turns.map(|turn| turn.re), turns.map(|turn| turn.im));
    let (mut re, mut im) = ([1.0; HARMONICS], [0.0; HARMONICS]);
    let parts = |phasors: &[Complex; HARMONICS]| {
        [
            phasors.map(|phasor| phasor.re),
            phasors.map(|phasor| phasor.im),
        ]
    };
    let (from, to) = (parts(phasors), parts(&target));
    for (index, sample) in hum.iter_mut().enumerate() {
        let share = index as i32 as f32 / LONG_HOP as f32;
        let mut values = [0.0; HARMONICS];
        for i in 0..HARMONICS {
            let [a, b] = [
                from[0][i] + share * (to[0][i] - from[0][i]),
                from[1][i] + share * (to[1][i] - from[1][i]),
            ];
            values[i] = a * re[i] - b * im[i];
            (re[i], im[i]) = (
                re[i] * cos[i] - im[i] * sin[i],
                re[i] * sin[i] + im[i] * cos[i],
            );
        }
        *sample = math::fold_lanes(values, |a, b| a + b);
    }
    *phasors = from_fn(|i| target[i] * Complex::new(re[i], im[i]));
}
