//! The least of a VST3 host, for the tests and the benchmark. tests/pipelines has a real one.

#![allow(unsafe_code, non_snake_case, reason = "VST3 is a C++ interface")]
#![allow(
    clippy::undocumented_unsafe_blocks,
    reason = "every pointer here is to a local that outlives the call"
)]

use std::ptr::null_mut;

use vst3::Steinberg::Vst::*;
use vst3::Steinberg::*;
use vst3::{Class, ComPtr, ComWrapper, Interface};

pub struct Vst3Host {
    component: ComPtr<IComponent>,
    processor: ComPtr<IAudioProcessor>,
    controller: ComPtr<IEditController>,
}

impl Vst3Host {
    /// Starts the plugin at this place in the list at 48 kHz, unless it refuses the speakers.
    pub fn start(index: usize, [mut input, mut output]: [SpeakerArrangement; 2]) -> Option<Self> {
        unsafe {
            let factory = ComPtr::from_raw(stagehand_clap::GetPluginFactory()).unwrap();
            let mut info: PClassInfo = std::mem::zeroed();
            assert_eq!(factory.getClassInfo(index as i32, &mut info), kResultOk);
            let mut object = null_mut();
            factory.createInstance(
                info.cid.as_ptr(),
                IComponent::IID.as_ptr().cast(),
                &mut object,
            );
            let component = ComPtr::<IComponent>::from_raw(object.cast()).unwrap();
            let host = Self {
                processor: component.cast().unwrap(),
                controller: component.cast().unwrap(),
                component,
            };
            if host
                .processor
                .setBusArrangements(&mut input, 1, &mut output, 1)
                != kResultOk
            {
                return None;
            }
            let mut setup = ProcessSetup {
                processMode: 0,
                symbolicSampleSize: 0,
                maxSamplesPerBlock: 1 << 20,
                sampleRate: 48_000.0,
            };
            assert_eq!(
                [
                    host.processor.setupProcessing(&mut setup),
                    host.component.setActive(1)
                ],
                [kResultOk; 2]
            );
            host.reset();
            Some(host)
        }
    }

    pub fn reset(&self) {
        unsafe { self.processor.setProcessing(1) };
    }

    pub fn latency(&self) -> usize {
        unsafe { self.processor.getLatencySamples() as usize }
    }

    /// Moves a control, as from the host's window.
    pub fn edit(&self, id: ParamID, position: f64) {
        assert_eq!(
            unsafe { self.controller.setParamNormalized(id, position) },
            kResultOk
        );
    }

    /// Filters a block in place. The input is the first of the planes, as many as the plugin takes.
    pub fn process(&self, planes: &mut [Vec<f32>], automation: Option<&ComPtr<IParameterChanges>>) {
        let mut pointers = [null_mut(); 8];
        for (pointer, plane) in pointers.iter_mut().zip(&mut *planes) {
            *pointer = plane.as_mut_ptr();
        }
        let mut bus = AudioBusBuffers {
            numChannels: planes.len() as i32,
            silenceFlags: 0,
            __field0: AudioBusBuffers__type0 {
                channelBuffers32: pointers.as_mut_ptr(),
            },
        };
        let mut input = bus;
        let mut data = ProcessData {
            numSamples: planes[0].len() as i32,
            numInputs: 1,
            numOutputs: 1,
            inputs: &mut input,
            outputs: &mut bus,
            inputParameterChanges: automation.map_or(null_mut(), ComPtr::as_ptr),
            ..unsafe { std::mem::zeroed() }
        };
        assert_eq!(unsafe { self.processor.process(&mut data) }, kResultOk);
    }
}

/// Returns the changes of one parameter, each a frame and a position.
pub fn automation(id: ParamID, points: &[(i32, f64)]) -> ComPtr<IParameterChanges> {
    let queue = ComWrapper::new(Queue(id, points.into()))
        .to_com_ptr()
        .unwrap();
    ComWrapper::new(Changes(queue)).to_com_ptr().unwrap()
}

struct Changes(ComPtr<IParamValueQueue>);

impl Class for Changes {
    type Interfaces = (IParameterChanges,);
}

impl IParameterChangesTrait for Changes {
    unsafe fn getParameterCount(&self) -> i32 {
        1
    }

    unsafe fn getParameterData(&self, _: i32) -> *mut IParamValueQueue {
        self.0.as_ptr()
    }

    unsafe fn addParameterData(&self, _: *const ParamID, _: *mut i32) -> *mut IParamValueQueue {
        null_mut()
    }
}

struct Queue(ParamID, Vec<(i32, f64)>);

impl Class for Queue {
    type Interfaces = (IParamValueQueue,);
}

impl IParamValueQueueTrait for Queue {
    unsafe fn getParameterId(&self) -> ParamID {
        self.0
    }

    unsafe fn getPointCount(&self) -> i32 {
        self.1.len() as i32
    }

    unsafe fn getPoint(&self, index: i32, frame: *mut i32, position: *mut f64) -> tresult {
        unsafe { (*frame, *position) = self.1[index as usize] };
        kResultOk
    }

    unsafe fn addPoint(&self, _: i32, _: f64, _: *mut i32) -> tresult {
        kNotImplemented
    }
}
