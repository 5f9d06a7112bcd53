//! VST3's parameters, which the host draws.

use std::ffi::c_char;

use vst3::ComRef;
use vst3::Steinberg::Vst::ParameterInfo_::ParameterFlags_::{kCanAutomate, kIsBypass, kIsList};
use vst3::Steinberg::Vst::*;
use vst3::Steinberg::*;

use super::ffi::{fill, read_wide, wide};
use super::plugin::Plugin;
use crate::parameter::Parameter;

fn describe(parameter: Parameter) -> ParameterInfo {
    let flags = [
        (kCanAutomate, !parameter.needs_restart()),
        (kIsList, parameter.steps() > 0 && !parameter.is_bypass()),
        (kIsBypass, parameter.is_bypass()),
    ];
    ParameterInfo {
        id: parameter.id,
        title: wide(parameter.setting.label),
        shortTitle: wide(parameter.setting.label),
        // A value's text has its unit.
        units: wide(""),
        stepCount: parameter.steps() as i32,
        defaultNormalizedValue: parameter.default_position(),
        unitId: kRootUnitId,
        flags: flags
            .iter()
            .filter(|(_, applies)| *applies)
            .map(|(flag, _)| flag)
            .sum(),
    }
}

impl IEditControllerTrait for Plugin {
    /// The component has loaded it already, into the values that the controller shares.
    unsafe fn setComponentState(&self, _stream: *mut IBStream) -> tresult {
        kResultOk
    }

    /// The controller has no state of its own.
    unsafe fn setState(&self, _stream: *mut IBStream) -> tresult {
        kResultOk
    }

    unsafe fn getState(&self, _stream: *mut IBStream) -> tresult {
        kResultOk
    }

    unsafe fn getParameterCount(&self) -> i32 {
        Parameter::all(self.effect.filter).count() as i32
    }

    unsafe fn getParameterInfo(&self, index: i32, info: *mut ParameterInfo) -> tresult {
        // SAFETY: VST3's contract.
        unsafe {
            fill(
                info,
                Parameter::all(self.effect.filter)
                    .nth(index as usize)
                    .map(describe),
            )
        }
    }

    unsafe fn getParamStringByValue(
        &self,
        id: ParamID,
        position: f64,
        text: *mut String128,
    ) -> tresult {
        // SAFETY: VST3's contract.
        unsafe {
            fill(
                text,
                self.effect
                    .parameter(id)
                    .map(|parameter| wide(&parameter.text_at(position))),
            )
        }
    }

    unsafe fn getParamValueByString(
        &self,
        id: ParamID,
        text: *mut TChar,
        position: *mut f64,
    ) -> tresult {
        // SAFETY: VST3's contract.
        unsafe {
            fill(
                position,
                self.effect
                    .parameter(id)
                    .and_then(|parameter| parameter.position_of_text(&read_wide(text))),
            )
        }
    }

    unsafe fn normalizedParamToPlain(&self, id: ParamID, position: f64) -> f64 {
        self.effect
            .parameter(id)
            .map_or(0.0, |parameter| parameter.value_at(position))
    }

    unsafe fn plainParamToNormalized(&self, id: ParamID, value: f64) -> f64 {
        self.effect
            .parameter(id)
            .map_or(0.0, |parameter| parameter.position_of(value))
    }

    unsafe fn getParamNormalized(&self, id: ParamID) -> f64 {
        self.effect.parameter(id).map_or(0.0, |parameter| {
            parameter.position_of(self.effect.value(parameter))
        })
    }

    unsafe fn setParamNormalized(&self, id: ParamID, position: f64) -> tresult {
        let Some(parameter) = self.effect.parameter(id) else {
            return kInvalidArgument;
        };
        self.effect
            .set_value(parameter, parameter.value_at(position));
        // Some hosts make this call on the audio thread, for automation.
        if parameter.needs_restart() {
            self.restart_if_outgrown();
        }
        kResultOk
    }

    unsafe fn setComponentHandler(&self, handler: *mut IComponentHandler) -> tresult {
        // SAFETY: VST3's contract. The copy holds a reference of its own.
        self.setup().handler =
            unsafe { ComRef::from_raw(handler) }.map(|handler| handler.to_com_ptr());
        kResultOk
    }

    unsafe fn createView(&self, _name: *const c_char) -> *mut IPlugView {
        std::ptr::null_mut()
    }
}
