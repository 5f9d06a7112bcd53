//! The audio thread's side of a plugin. Once it is made, it neither allocates nor locks.

#![allow(unsafe_code, reason = "hosts give their buffers as C pointers")]

use std::cell::Cell;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use stagehand_core::{Buffers, Format, MAX_INPUT_CHANNELS, PlanarInstance, Settings};

use crate::effect::Effect;
use crate::parameter::Parameter;
use crate::speakers::Buses;

/// One of a host's buses, as it is in one call.
#[derive(Clone, Copy)]
pub struct RawBus {
    pub channels: *const *mut f32,
    pub count: usize,
}

impl RawBus {
    /// Returns these frames of each channel, unless the bus does not have `count` buffers.
    ///
    /// # Safety
    /// `channels` is null, or points to `self.count` pointers. Each is null, or has room for the frames.
    unsafe fn cells<'a>(
        self,
        count: usize,
        frames: &Range<usize>,
    ) -> Option<[&'a [Cell<f32>]; MAX_INPUT_CHANNELS]> {
        if self.channels.is_null() || self.count < count {
            return None;
        }
        let mut cells: [&[Cell<f32>]; _] = Default::default();
        for (channel, cells) in cells[..count].iter_mut().enumerate() {
            // SAFETY: the caller's promise.
            let buffer =
                Some(unsafe { *self.channels.add(channel) }).filter(|buffer| !buffer.is_null())?;
            // SAFETY: the caller's promise. A cell has its content's layout, and cells may overlap.
            *cells = unsafe {
                std::slice::from_raw_parts(buffer.add(frames.start).cast(), frames.len())
            };
        }
        Some(cells)
    }
}

/// Runs a filter at one rate, with fixed channels and a fixed latency.
pub struct Renderer {
    pub made_for: Settings,
    instance: PlanarInstance,
    buses: Buses,
    /// After a panic it passes its input on, since that must not take the host down.
    has_failed: bool,
}

impl Renderer {
    /// Makes one for the effect's present values and channels.
    pub fn new(effect: &Effect, rate: f64) -> Option<Self> {
        let (settings, buses) = (effect.settings(), effect.buses());
        let [layout, output] = buses.layouts(effect.filter)?;
        let format = Format {
            rate: Some(rate.round() as u32).filter(|&rate| rate > 0)?,
            layout,
        };
        let instance = catch_unwind(|| PlanarInstance::for_editor(settings, format, output))
            .ok()?
            .ok()?;
        Some(Self {
            made_for: settings,
            instance,
            buses,
            has_failed: false,
        })
    }

    /// Returns the latency in frames.
    pub fn latency(&self) -> u32 {
        self.instance.latency() as u32
    }

    /// Follows a change from the host. One that needs a restart waits in the effect.
    pub fn change(&mut self, effect: &Effect, parameter: Parameter, value: f64) {
        effect.set_value(parameter, value);
        if !parameter.needs_restart() {
            self.instance.set(parameter.index(), value);
        }
    }

    /// Takes all of the effect's values that it can follow.
    pub fn catch_up(&mut self, effect: &Effect) {
        for parameter in
            Parameter::all(effect.filter).filter(|parameter| !parameter.needs_restart())
        {
            self.instance
                .set(parameter.index(), effect.value(parameter));
        }
    }

    /// Forgets all audio.
    pub fn reset(&mut self) {
        self.instance.reset();
    }

    /// Filters some frames of a block. Returns false if the host's buffers are not those that were agreed.
    ///
    /// # Safety
    /// Both buses are as [`RawBus::cells`] needs them, and nothing else uses their buffers meanwhile.
    pub unsafe fn render(&mut self, [input, output]: [RawBus; 2], frames: Range<usize>) -> bool {
        if frames.is_empty() {
            return true;
        }
        let counts = [self.buses.input.count(), self.buses.output.count()];
        // SAFETY: the caller's promise.
        let Some((inputs, outputs)) = (unsafe {
            input
                .cells(counts[0], &frames)
                .zip(output.cells(counts[1], &frames))
        }) else {
            return false;
        };
        let buffers = Buffers {
            inputs: &inputs[..counts[0]],
            outputs: &outputs[..counts[1]],
        };
        self.has_failed = self.has_failed
            || catch_unwind(AssertUnwindSafe(|| self.instance.run(buffers))).is_err();
        if self.has_failed {
            buffers.pass_through();
        }
        true
    }
}
