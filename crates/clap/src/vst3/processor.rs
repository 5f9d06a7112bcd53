//! VST3's channels, latency and audio.

use std::sync::atomic::Ordering;

use stagehand_core::filters::MOST_SETTINGS;
use vst3::ComRef;
use vst3::Steinberg::Vst::*;
use vst3::Steinberg::*;

use super::ffi::{answer, fill};
use super::plugin::Plugin;
use crate::effect::Effect;
use crate::parameter::Parameter;
use crate::renderer::{RawBus, Renderer};
use crate::speakers::{Buses, Speakers};

const FLOATS: i32 = SymbolicSampleSizes_::kSample32 as i32;

impl IAudioProcessorTrait for Plugin {
    unsafe fn setBusArrangements(
        &self,
        input: *mut SpeakerArrangement,
        inputs: i32,
        output: *mut SpeakerArrangement,
        outputs: i32,
    ) -> tresult {
        if [inputs, outputs] != [1, 1] || self.setup().active_settings.is_some() {
            return kResultFalse;
        }
        // SAFETY: VST3's contract.
        let [input, output] =
            [input, output].map(|mask| Speakers(unsafe { mask.as_ref() }.copied().unwrap_or(0)));
        let is_taken = self.effect.set_buses(Buses { input, output });
        if !is_taken {
            // After a refusal, the host reads back the nearest that the plugin can do.
            self.effect
                .set_buses(Buses::with_input(self.effect.filter, input));
        }
        answer(is_taken)
    }

    unsafe fn getBusArrangement(
        &self,
        direction: BusDirection,
        index: i32,
        mask: *mut SpeakerArrangement,
    ) -> tresult {
        let arrangement = |speakers: Speakers| {
            if speakers == Speakers::MONO {
                SpeakerArr::kMono
            } else {
                speakers.0
            }
        };
        // SAFETY: VST3's contract.
        unsafe { fill(mask, self.bus(direction, index).map(arrangement)) }
    }

    unsafe fn canProcessSampleSize(&self, size: i32) -> tresult {
        answer(size == FLOATS)
    }

    unsafe fn getLatencySamples(&self) -> u32 {
        self.latency.load(Ordering::Relaxed)
    }

    /// A host that stops calling in silence has to bring out the delayed audio first.
    unsafe fn getTailSamples(&self) -> u32 {
        self.latency.load(Ordering::Relaxed)
    }

    unsafe fn setupProcessing(&self, setup: *mut ProcessSetup) -> tresult {
        // SAFETY: VST3's contract.
        let Some(setup) =
            unsafe { setup.as_ref() }.filter(|setup| setup.symbolicSampleSize == FLOATS)
        else {
            return kResultFalse;
        };
        self.setup().rate = setup.sampleRate;
        // Some hosts ask for the latency before they activate.
        self.latency
            .store(self.effect.latency(setup.sampleRate), Ordering::Relaxed);
        kResultOk
    }

    /// This is how VST3 asks for a reset.
    unsafe fn setProcessing(&self, _is_on: TBool) -> tresult {
        self.with_renderer(Renderer::reset);
        kResultOk
    }

    unsafe fn process(&self, data: *mut ProcessData) -> tresult {
        // SAFETY: VST3's contract.
        let is_done = unsafe { data.as_ref() }.and_then(|data| {
            // SAFETY: as above.
            self.with_renderer(|renderer| unsafe { process(&self.effect, renderer, data) })
        });
        answer(is_done == Some(true))
    }
}

impl IProcessContextRequirementsTrait for Plugin {
    unsafe fn getProcessContextRequirements(&self) -> u32 {
        0
    }
}

/// The changes of one parameter within a block.
struct Changes<'a> {
    parameter: Parameter,
    queue: ComRef<'a, IParamValueQueue>,
    next: i32,
}

impl Changes<'_> {
    /// Returns the frame and the position of the next change.
    fn peek(&self) -> Option<(usize, f64)> {
        let (mut frame, mut position) = (0, 0.0);
        // SAFETY: the queue lives as long as the block.
        let exists = unsafe {
            self.next < self.queue.getPointCount()
                && self.queue.getPoint(self.next, &mut frame, &mut position) == kResultOk
        };
        exists.then_some((frame.max(0) as usize, position))
    }
}

/// Filters a block, which is cut at each change. A block without audio may carry changes too.
///
/// # Safety
/// `data` is as a host gives it.
unsafe fn process(effect: &Effect, renderer: &mut Renderer, data: &ProcessData) -> bool {
    let frames = data.numSamples.max(0) as usize;
    // SAFETY: the caller's promise. Only floats were agreed on.
    let raw_bus = |bus: *mut AudioBusBuffers, count: i32| match unsafe { bus.as_ref() }
        .filter(|_| count > 0)
    {
        Some(bus) => RawBus {
            // SAFETY: as above.
            channels: unsafe { bus.__field0.channelBuffers32 },
            count: bus.numChannels.max(0) as usize,
        },
        None => RawBus {
            channels: std::ptr::null(),
            count: 0,
        },
    };
    let buses = [
        raw_bus(data.inputs, data.numInputs),
        raw_bus(data.outputs, data.numOutputs),
    ];
    if buses[1].count > 0 {
        // SAFETY: the caller's promise.
        unsafe { (*data.outputs).silenceFlags = 0 };
    }

    let mut all_changes = [const { None }; MOST_SETTINGS];
    // SAFETY: the caller's promise.
    unsafe {
        if let Some(list) = ComRef::from_raw(data.inputParameterChanges) {
            for queue in (0..list.getParameterCount())
                .filter_map(|index| ComRef::from_raw(list.getParameterData(index)))
            {
                if let Some(parameter) = effect.parameter(queue.getParameterId()) {
                    all_changes[parameter.index()] = Some(Changes {
                        parameter,
                        queue,
                        next: 0,
                    });
                }
            }
        }
    }

    let mut done = 0;
    loop {
        let pending = all_changes
            .iter_mut()
            .flatten()
            .filter_map(|changes| Some((changes.peek()?, changes)));
        let first = pending.min_by_key(|((frame, _), _)| *frame);
        let end = first
            .as_ref()
            .map_or(frames, |((frame, _), _)| *frame)
            .clamp(done, frames);
        // SAFETY: the caller's promise.
        let is_rendered = unsafe { renderer.render(buses, done..end) };
        let Some(((_, position), changes)) = first.filter(|_| is_rendered) else {
            return is_rendered;
        };
        renderer.change(
            effect,
            changes.parameter,
            changes.parameter.value_at(position),
        );
        changes.next += 1;
        done = end;
    }
}
