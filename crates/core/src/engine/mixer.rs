//! The dry path: the input is decoded, delayed, mixed with the extract and encoded.
//!
//! It runs at the format's full precision, so a sample that nothing is taken from stays bit-exact.

use std::marker::PhantomData;

use multiversion::multiversion;

use super::buffers::{self, Buffers};
use super::float_pan::pan;
use super::sample::{self, S24, S24In32, Sample, SampleFormat, Wide};
use crate::processor::MAX_BLOCK;
use crate::processor::mix::Fader;
use crate::signal::{DelayLine, Planes};

/// Where a block lies in a step of the fader.
#[derive(Clone, Copy)]
pub struct FadeProgress {
    pub frames_done: usize,
    pub step_frames: usize,
}

pub trait Mixer: Send {
    /// Takes in `frames` of interleaved audio, or of silence.
    fn push(&mut self, bytes: Option<&[u8]>, frames: usize);
    /// Takes in `frames` of a host's buffers, from frame `first` on.
    fn push_planar(&mut self, buffers: Buffers<'_>, first: usize, frames: usize);
    /// The frames last pushed, for a processor.
    fn copy_latest(&self, planes: &mut Planes);
    /// Mixes the extract with the delayed input that it came from.
    fn mix_into(
        &mut self,
        extract: &Planes,
        fader: &Fader,
        progress: FadeProgress,
        bytes: &mut [u8],
    );
    /// Mixes into a host's buffers, from frame `first` on.
    fn mix_into_planar(
        &mut self,
        extract: &Planes,
        fader: &Fader,
        progress: FadeProgress,
        buffers: Buffers<'_>,
        first: usize,
    );
    fn take_saturated_samples(&mut self) -> u64;
}

/// The mixer for samples of this type. `delay` is in frames.
pub fn for_format(
    format: SampleFormat,
    inputs: usize,
    outputs: usize,
    delay: usize,
) -> Box<dyn Mixer> {
    let make = match format {
        SampleFormat::S16 => TypedMixer::<i16, 2>::boxed,
        SampleFormat::S24 => TypedMixer::<S24, 3>::boxed,
        SampleFormat::S24In32 => TypedMixer::<S24In32, 4>::boxed,
        SampleFormat::S32 => TypedMixer::<i32, 4>::boxed,
        SampleFormat::F32 => TypedMixer::<f32, 4>::boxed,
        SampleFormat::F64 => TypedMixer::<f64, 8>::boxed,
    };
    make(inputs, outputs, delay)
}

struct TypedMixer<S: Sample<BYTES>, const BYTES: usize> {
    lines: Vec<DelayLine<S::Wide>>,
    mixed: Planes<S::Wide>,
    delay: usize,
    saturated_samples: u64,
    format: PhantomData<fn() -> S>,
}

impl<S: Sample<BYTES>, const BYTES: usize> TypedMixer<S, BYTES> {
    fn boxed(inputs: usize, outputs: usize, delay: usize) -> Box<dyn Mixer> {
        let lines = vec![DelayLine::new(delay + MAX_BLOCK); inputs];
        Box::new(Self {
            lines,
            mixed: Planes::new(outputs, MAX_BLOCK),
            delay,
            saturated_samples: 0,
            format: PhantomData,
        })
    }

    /// Fills `mixed` by any matrix.
    fn mix(&mut self, extract: &Planes, fader: &Fader, progress: FadeProgress) {
        let frames = extract.frames();
        self.mixed.set_frames(frames);
        for (output, sum) in self.mixed.iter_mut().enumerate() {
            let mut so_far = SoFar::Nothing;
            for (source, line) in self.lines.iter().enumerate() {
                let gains = [&fader.from, &fader.to].map(|mix| mix.input[output][source]);
                let delayed = &line.latest(self.delay + frames)[..frames];
                match (gains, &so_far) {
                    ([0.0, 0.0], _) => {}
                    ([1.0, 1.0], SoFar::Nothing) => so_far = SoFar::Untouched(delayed),
                    _ => add_term::<S::Wide, S::Wide>(sum, &mut so_far, delayed, gains, progress),
                }
            }
            for source in 0..self.lines.len() {
                let gains = [&fader.from, &fader.to].map(|mix| mix.extract[output][source]);
                if gains != [0.0, 0.0] {
                    add_term(sum, &mut so_far, &extract[source], gains, progress);
                }
            }
            match so_far {
                SoFar::Nothing => sum.fill(S::Wide::default()),
                SoFar::Untouched(delayed) => sum.copy_from_slice(delayed),
                SoFar::InSum => {}
            }
            if let Some(range) = S::RANGE {
                self.saturated_samples += u64::from(count_outside(sum, range));
            }
        }
    }

    /// Returns how many samples saturate, or nothing if this is not one of the usual mixes.
    fn mix_in_one_pass(&self, extract: &Planes, fader: &Fader, bytes: &mut [u8]) -> Option<u32> {
        let frames = extract.frames();
        let delayed = |channel: usize| &self.lines[channel].latest(self.delay + frames)[..frames];
        match (self.lines.len(), self.mixed.channels()) {
            (2, 2) => {
                let gains = fader.steady_pair_gains()?;
                let extract = [&extract[0], &extract[1]];
                let delayed = [delayed(0), delayed(1)];
                return Some(mix_pair::<S, BYTES>(delayed, extract, gains, bytes));
            }
            (1, 5) => pan::<5>(S::as_f32(delayed(0))?, fader.steady_mono_gains()?, bytes),
            (1, 6) => pan::<6>(S::as_f32(delayed(0))?, fader.steady_mono_gains()?, bytes),
            _ => return None,
        }
        Some(0)
    }
}

impl<S: Sample<BYTES>, const BYTES: usize> Mixer for TypedMixer<S, BYTES> {
    fn push(&mut self, bytes: Option<&[u8]>, frames: usize) {
        if let (Some(bytes), [left, right]) = (bytes, &mut self.lines[..]) {
            return sample::decode_pair::<S, BYTES>(
                bytes,
                left.advance(frames),
                right.advance(frames),
            );
        }
        let channels = self.lines.len();
        for (channel, line) in self.lines.iter_mut().enumerate() {
            match bytes {
                Some(bytes) => sample::decode_channel::<S, BYTES>(
                    bytes,
                    channels,
                    channel,
                    line.advance(frames),
                ),
                None => line.advance(frames).fill(S::Wide::default()),
            }
        }
    }

    fn push_planar(&mut self, buffers: Buffers<'_>, first: usize, frames: usize) {
        for (line, buffer) in self.lines.iter_mut().zip(buffers.inputs) {
            buffers::read(&buffer[first..], line.advance(frames));
        }
    }

    fn copy_latest(&self, planes: &mut Planes) {
        for (plane, line) in planes.iter_mut().zip(&self.lines) {
            sanitize(plane, line.latest(plane.len()));
        }
    }

    fn mix_into(
        &mut self,
        extract: &Planes,
        fader: &Fader,
        progress: FadeProgress,
        bytes: &mut [u8],
    ) {
        if let Some(saturated) = self.mix_in_one_pass(extract, fader, bytes) {
            self.saturated_samples += u64::from(saturated);
            return;
        }
        self.mix(extract, fader, progress);
        sample::encode::<S, BYTES>(&self.mixed, bytes);
    }

    fn mix_into_planar(
        &mut self,
        extract: &Planes,
        fader: &Fader,
        progress: FadeProgress,
        buffers: Buffers<'_>,
        first: usize,
    ) {
        self.mix(extract, fader, progress);
        for (plane, buffer) in self.mixed.iter().zip(buffers.outputs) {
            buffers::write(plane, &buffer[first..]);
        }
    }

    fn take_saturated_samples(&mut self) -> u64 {
        std::mem::take(&mut self.saturated_samples)
    }
}

/// The usual mix in one pass: each channel of stereo, plus a share of its own extract. Returns how
/// many samples saturate.
#[multiversion(targets = "simd")]
fn mix_pair<S: Sample<BYTES>, const BYTES: usize>(
    delayed: [&[S::Wide]; 2],
    extract: [&[f32]; 2],
    gains: [f32; 2],
    bytes: &mut [u8],
) -> u32 {
    if gains == [-1.0; 2] {
        // Taking all of the extract out is the most common, and needs no product.
        let subtract = |input: S::Wide, extract: f32, _| input - extract.without_denormals().into();
        combine_pair::<S, BYTES>(delayed, extract, subtract, bytes)
    } else {
        let add_share = |input, extract, side: usize| add(input, term(extract, gains[side]));
        combine_pair::<S, BYTES>(delayed, extract, add_share, bytes)
    }
}

#[inline(always)]
fn combine_pair<S: Sample<BYTES>, const BYTES: usize>(
    delayed: [&[S::Wide]; 2],
    extract: [&[f32]; 2],
    combine: impl Fn(S::Wide, f32, usize) -> S::Wide,
    bytes: &mut [u8],
) -> u32 {
    let frames = bytes.as_chunks_mut::<BYTES>().0.as_chunks_mut::<2>().0;
    let left = delayed[0].iter().zip(extract[0]);
    let right = delayed[1].iter().zip(extract[1]);
    let mut saturated = 0;
    for ((frame, left), right) in frames.iter_mut().zip(left).zip(right) {
        let left = combine(*left.0, *left.1, 0);
        let right = combine(*right.0, *right.1, 1);
        if let Some(range) = S::RANGE {
            saturated += u32::from(is_outside(left, range)) + u32::from(is_outside(right, range));
        }
        frame[0] = S::encode(left);
        frame[1] = S::encode(right);
    }
    saturated
}

#[multiversion(targets("x86_64+avx2"))]
fn count_outside<W: Wide>(values: &[W], range: [W; 2]) -> u32 {
    values
        .iter()
        .map(|&value| u32::from(is_outside(value, range)))
        .sum()
}

#[inline(always)]
fn is_outside<W: Wide>(value: W, [lowest, highest]: [W; 2]) -> bool {
    (value < lowest) | (value > highest)
}

#[multiversion(targets = "simd")]
fn sanitize<W: Wide>(plane: &mut [f32], values: &[W]) {
    for (sample, value) in plane.iter_mut().zip(values) {
        *sample = value.sanitized();
    }
}

/// Where an output's terms so far are. A lone channel of the input is not copied until it must be.
enum SoFar<'a, W> {
    Nothing,
    Untouched(&'a [W]),
    InSum,
}

/// Adds `source`, times a gain on its way from `gains[0]` to `gains[1]`.
#[multiversion(targets = "simd")]
fn add_term<W: Wide + From<X>, X: Wide>(
    sum: &mut [W],
    so_far: &mut SoFar<'_, W>,
    source: &[X],
    gains: [f32; 2],
    progress: FadeProgress,
) {
    let slope = (gains[1] - gains[0]) / progress.step_frames as f32;
    if slope == 0.0 {
        add_with_gains(sum, so_far, source, |_| gains[0]);
    } else {
        let done = progress.frames_done as i32;
        add_with_gains(sum, so_far, source, |i| {
            gains[0] + slope * (done + i as i32) as f32
        });
    }
    *so_far = SoFar::InSum;
}

#[inline(always)]
fn add_with_gains<W: Wide + From<X>, X: Wide>(
    sum: &mut [W],
    so_far: &SoFar<'_, W>,
    source: &[X],
    gain: impl Fn(usize) -> f32,
) {
    let places = sum.iter_mut().zip(source);
    match *so_far {
        SoFar::Nothing => {
            for (i, (sum, x)) in places.enumerate() {
                *sum = term(*x, gain(i));
            }
        }
        SoFar::Untouched(delayed) => {
            for (i, ((sum, x), &earlier)) in places.zip(delayed).enumerate() {
                *sum = add(earlier, term(*x, gain(i)));
            }
        }
        SoFar::InSum => {
            for (i, (sum, x)) in places.enumerate() {
                *sum = add(*sum, term(*x, gain(i)));
            }
        }
    }
}

#[inline(always)]
fn term<W: Wide + From<X>, X: Wide>(sample: X, gain: f32) -> W {
    <W as From<X>>::from(sample.without_denormals()) * <W as From<f32>>::from(gain)
}

/// Subtracting the negated term keeps even a negative zero as it was.
#[inline(always)]
fn add<W: Wide>(earlier: W, term: W) -> W {
    earlier - (W::default() - term)
}
