//! The C side of ladspa.h, version 1.1. No panic gets past it: a plugin that has failed passes its
//! input on.

#![allow(unsafe_code, reason = "LADSPA is a C interface")]

use std::cell::Cell;
use std::ffi::{CString, c_char, c_int, c_ulong, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{null, null_mut};
use std::sync::LazyLock;

use stagehand_core::{Buffers, PlanarInstance};

use crate::plugin::{PLUGINS, Plugin, Role};
use crate::range_hint::RangeHint;

const MOST_CHANNELS: usize = 8;

/// `LADSPA_Descriptor`.
#[repr(C)]
pub struct Descriptor {
    unique_id: c_ulong,
    label: *const c_char,
    properties: c_int,
    name: *const c_char,
    maker: *const c_char,
    copyright: *const c_char,
    port_count: c_ulong,
    port_descriptors: *const c_int,
    port_names: *const *const c_char,
    port_range_hints: *const RangeHint,
    implementation_data: &'static Plugin,
    instantiate: extern "C" fn(&Descriptor, c_ulong) -> Option<Box<Handle>>,
    connect_port: extern "C" fn(&mut Handle, c_ulong, *mut f32),
    activate: unsafe extern "C" fn(&mut Handle),
    run: unsafe extern "C" fn(&mut Handle, c_ulong),
    run_adding: *const c_void,
    set_run_adding_gain: *const c_void,
    deactivate: *const c_void,
    cleanup: extern "C" fn(Option<Box<Handle>>),
}

// SAFETY: all that it points to lives for ever, and is never written to.
unsafe impl Send for Descriptor {}
// SAFETY: the same.
unsafe impl Sync for Descriptor {}

static DESCRIPTORS: LazyLock<Vec<Descriptor>> =
    LazyLock::new(|| PLUGINS.iter().map(describe).collect());

#[unsafe(no_mangle)]
pub extern "C" fn ladspa_descriptor(index: c_ulong) -> Option<&'static Descriptor> {
    catch_unwind(|| DESCRIPTORS.get(index as usize))
        .ok()
        .flatten()
}

fn describe(plugin: &'static Plugin) -> Descriptor {
    const HARD_REAL_TIME: c_int = 0x4;
    const INPUT: c_int = 0x1;
    const OUTPUT: c_int = 0x2;
    const CONTROL: c_int = 0x4;
    const AUDIO: c_int = 0x8;
    let ports = plugin.ports();
    let text = |text: &str| {
        CString::new(text)
            .expect("no zeros")
            .into_raw()
            .cast_const()
    };
    let kind = |role| match role {
        Role::AudioInput => AUDIO | INPUT,
        Role::AudioOutput => AUDIO | OUTPUT,
        Role::Latency => CONTROL | OUTPUT,
        Role::Control => CONTROL | INPUT,
    };
    Descriptor {
        unique_id: plugin.id.into(),
        label: text(&plugin.label),
        properties: HARD_REAL_TIME,
        name: text(&plugin.name),
        maker: text(env!("CARGO_PKG_AUTHORS")),
        copyright: text(env!("CARGO_PKG_LICENSE")),
        port_count: ports.len() as c_ulong,
        port_descriptors: Vec::from_iter(ports.iter().map(|port| kind(port.role)))
            .leak()
            .as_ptr(),
        port_names: Vec::from_iter(ports.iter().map(|port| text(&port.name)))
            .leak()
            .as_ptr(),
        port_range_hints: Vec::from_iter(ports.iter().map(|port| port.hint))
            .leak()
            .as_ptr(),
        implementation_data: plugin,
        instantiate,
        connect_port,
        activate,
        run,
        run_adding: null(),
        set_run_adding_gain: null(),
        deactivate: null(),
        cleanup,
    }
}

struct Handle {
    plugin: &'static Plugin,
    instance: PlanarInstance,
    has_failed: bool,
    /// The ports are in the order of [`Plugin::ports`]. Each is null until the host connects it.
    ports: Vec<*mut f32>,
}

extern "C" fn instantiate(descriptor: &Descriptor, rate: c_ulong) -> Option<Box<Handle>> {
    let plugin = descriptor.implementation_data;
    let rate = u32::try_from(rate).ok().filter(|&rate| rate > 0)?;
    let instance = catch_unwind(|| plugin.instantiate(rate)).ok()?.ok()?;
    Some(Box::new(Handle {
        plugin,
        instance,
        has_failed: false,
        ports: vec![null_mut(); descriptor.port_count as usize],
    }))
}

extern "C" fn cleanup(handle: Option<Box<Handle>>) {
    drop(handle);
}

extern "C" fn connect_port(handle: &mut Handle, port: c_ulong, location: *mut f32) {
    for port in handle.ports.get_mut(port as usize).into_iter() {
        *port = location;
    }
}

/// # Safety
/// Each connected control is valid, as it is for the next two.
unsafe extern "C" fn activate(handle: &mut Handle) {
    // SAFETY: the caller's promise.
    unsafe { read_controls(handle) };
    let activated = catch_unwind(AssertUnwindSafe(|| handle.instance.activate()));
    handle.has_failed = !matches!(activated, Ok(Ok(())));
    // PipeWire reads the latency now, and never again.
    // SAFETY: the caller's promise.
    unsafe { report_latency(handle) };
}

unsafe fn report_latency(handle: &mut Handle) {
    let port = handle.ports[handle.plugin.input.count() + handle.plugin.output.count()];
    if !port.is_null() {
        // SAFETY: the caller's promise.
        unsafe { port.write(handle.instance.latency() as f32) };
    }
}

unsafe fn read_controls(handle: &mut Handle) {
    let first = handle.ports.len() - handle.plugin.filter.live_settings().count();
    for ((index, _), port) in handle
        .plugin
        .filter
        .live_settings()
        .zip(&handle.ports[first..])
    {
        // SAFETY: the caller's promise.
        if let Some(&value) = unsafe { port.as_ref() } {
            handle
                .plugin
                .set_control(&mut handle.instance, index, value);
        }
    }
}

/// # Safety
/// Each connected port is valid, with room for `frames` if it is audio.
unsafe extern "C" fn run(handle: &mut Handle, frames: c_ulong) {
    let input_count = handle.plugin.input.count();
    let output_count = handle.plugin.output.count();
    let audio_ports = &handle.ports[..input_count + output_count];
    let mut audio: [&[Cell<f32>]; 2 * MOST_CHANNELS] = Default::default();
    // Some hosts run no frames, with no buffers, to learn the latency.
    if audio_ports.iter().all(|port| !port.is_null()) {
        for (buffer, port) in audio.iter_mut().zip(audio_ports) {
            // SAFETY: the caller's promise. A cell has its content's layout, and cells may overlap.
            *buffer = unsafe { std::slice::from_raw_parts(port.cast(), frames as usize) };
        }
    }
    let buffers = Buffers {
        inputs: &audio[..input_count],
        outputs: &audio[input_count..][..output_count],
    };

    // SAFETY: the caller's promise.
    unsafe { read_controls(handle) };
    let filter = AssertUnwindSafe(|| handle.instance.run(buffers));
    handle.has_failed = handle.has_failed || catch_unwind(filter).is_err();
    if handle.has_failed {
        buffers.pass_through();
    }
    // SAFETY: the caller's promise.
    unsafe { report_latency(handle) };
}
