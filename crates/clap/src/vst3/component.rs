//! VST3's life cycle, buses and saved state.

use vst3::ComRef;
use vst3::Steinberg::Vst::*;
use vst3::Steinberg::*;

use super::ffi::{Stream, answer, fill, wide};
use super::plugin::Plugin;
use crate::speakers::Speakers;
use crate::state;

const AUDIO: MediaType = MediaTypes_::kAudio as MediaType;
const INPUT: BusDirection = BusDirections_::kInput as BusDirection;

impl Plugin {
    /// There is one bus in each direction.
    pub(super) fn bus(&self, direction: BusDirection, index: i32) -> Option<Speakers> {
        (index == 0).then(|| self.effect.buses().side(direction == INPUT))
    }
}

impl IPluginBaseTrait for Plugin {
    unsafe fn initialize(&self, _host: *mut FUnknown) -> tresult {
        kResultOk
    }

    unsafe fn terminate(&self) -> tresult {
        self.setup().handler = None;
        kResultOk
    }
}

impl IComponentTrait for Plugin {
    /// The same object is the controller.
    unsafe fn getControllerClassId(&self, _id: *mut TUID) -> tresult {
        kNotImplemented
    }

    unsafe fn setIoMode(&self, _mode: IoMode) -> tresult {
        kNotImplemented
    }

    unsafe fn getBusCount(&self, media: MediaType, _direction: BusDirection) -> i32 {
        (media == AUDIO).into()
    }

    unsafe fn getBusInfo(
        &self,
        media: MediaType,
        direction: BusDirection,
        index: i32,
        info: *mut BusInfo,
    ) -> tresult {
        let bus = self
            .bus(direction, index)
            .filter(|_| media == AUDIO)
            .map(|speakers| BusInfo {
                mediaType: AUDIO,
                direction,
                channelCount: speakers.count() as i32,
                name: wide(if direction == INPUT {
                    "Input"
                } else {
                    "Output"
                }),
                busType: BusTypes_::kMain as BusType,
                flags: BusInfo_::BusFlags_::kDefaultActive as u32,
            });
        // SAFETY: VST3's contract.
        unsafe { fill(info, bus) }
    }

    unsafe fn getRoutingInfo(
        &self,
        _input: *mut RoutingInfo,
        _output: *mut RoutingInfo,
    ) -> tresult {
        kNotImplemented
    }

    unsafe fn activateBus(
        &self,
        media: MediaType,
        _direction: BusDirection,
        index: i32,
        _state: TBool,
    ) -> tresult {
        answer(media == AUDIO && index == 0)
    }

    unsafe fn setActive(&self, is_active: TBool) -> tresult {
        self.deactivate();
        answer(is_active == 0 || self.activate())
    }

    unsafe fn setState(&self, stream: *mut IBStream) -> tresult {
        // SAFETY: VST3's contract.
        let is_loaded = unsafe { ComRef::from_raw(stream) }
            .is_some_and(|stream| self.effect.load(Stream(stream)).is_ok());
        self.restart_if_outgrown();
        answer(is_loaded)
    }

    unsafe fn getState(&self, stream: *mut IBStream) -> tresult {
        // SAFETY: VST3's contract.
        let stream = unsafe { ComRef::from_raw(stream) };
        answer(
            stream
                .is_some_and(|stream| state::write(self.effect.settings(), Stream(stream)).is_ok()),
        )
    }
}
