//! VST3's entry points and factory.
//!
//! A `Plugin` is one object with all three of VST3's faces: its `component`, its audio `processor`
//! and its `controller`. `ffi` has the strings and streams that they share.
//!
//! Every `unsafe` block here relies on VST3's own contract: a pointer from the host is null, or is
//! valid for the length of the call.

#![allow(unsafe_code, reason = "VST3 is a C++ interface")]
#![allow(non_snake_case, reason = "these are VST3's names")]
#![allow(
    clippy::unnecessary_cast,
    reason = "its enums are signed on Windows, and unsigned elsewhere"
)]

mod component;
mod controller;
mod ffi;
mod plugin;
mod processor;

use std::ffi::c_void;

use stagehand_core::filters;
use vst3::Steinberg::*;
use vst3::{Class, ComWrapper, uid};

use crate::{VENDOR, menu_name};
use ffi::{fill, narrow};
use plugin::Plugin;

/// Projects store a plugin's class ID. It is "Stagehand" and the filter's place in the list.
fn class_id(index: usize) -> TUID {
    uid(0x5374_6167, 0x6568_616e, 0x6400_0000, index as u32)
}

fn class_info(index: i32) -> Option<PClassInfo2> {
    let filter = filters::ALL.get(usize::try_from(index).ok()?)?;
    Some(PClassInfo2 {
        cid: class_id(index as usize),
        cardinality: PClassInfo_::ClassCardinality_::kManyInstances as i32,
        category: narrow("Audio Module Class"),
        name: narrow(&menu_name(filter)),
        classFlags: 0,
        subCategories: narrow(if **filter == filters::SURROUNDPAN {
            "Fx|Spatial"
        } else {
            "Fx|Restoration"
        }),
        vendor: narrow(VENDOR),
        version: narrow(env!("CARGO_PKG_VERSION")),
        sdkVersion: narrow("VST 3.8.0"),
    })
}

struct Factory;

impl Class for Factory {
    type Interfaces = (IPluginFactory2,);
}

impl IPluginFactoryTrait for Factory {
    unsafe fn getFactoryInfo(&self, info: *mut PFactoryInfo) -> tresult {
        let flags = PFactoryInfo_::FactoryFlags_::kUnicode as i32;
        // SAFETY: VST3's contract.
        unsafe {
            fill(
                info,
                Some(PFactoryInfo {
                    vendor: narrow(VENDOR),
                    url: narrow(""),
                    email: narrow(""),
                    flags,
                }),
            )
        }
    }

    unsafe fn countClasses(&self) -> i32 {
        filters::ALL.len() as i32
    }

    unsafe fn getClassInfo(&self, index: i32, info: *mut PClassInfo) -> tresult {
        let older = |PClassInfo2 {
                         cid,
                         cardinality,
                         category,
                         name,
                         ..
                     }| PClassInfo {
            cid,
            cardinality,
            category,
            name,
        };
        // SAFETY: VST3's contract.
        unsafe { fill(info, class_info(index).map(older)) }
    }

    unsafe fn createInstance(
        &self,
        class: FIDString,
        interface: FIDString,
        object: *mut *mut c_void,
    ) -> tresult {
        // SAFETY: VST3's contract. The ID has sixteen bytes.
        let class = unsafe { class.cast::<TUID>().as_ref() };
        let index = (0..filters::ALL.len()).find(|&index| class == Some(&class_id(index)));
        let plugin = index.and_then(|index| {
            ComWrapper::new(Plugin::new(filters::ALL[index])).to_com_ptr::<FUnknown>()
        });
        match plugin.filter(|_| !interface.is_null() && !object.is_null()) {
            // SAFETY: VST3's contract, and `plugin` keeps the object alive. The host gets a reference of its own.
            Some(plugin) => unsafe {
                ((*(*plugin.as_ptr()).vtbl).queryInterface)(
                    plugin.as_ptr(),
                    interface.cast(),
                    object,
                )
            },
            None => kInvalidArgument,
        }
    }
}

impl IPluginFactory2Trait for Factory {
    unsafe fn getClassInfo2(&self, index: i32, info: *mut PClassInfo2) -> tresult {
        // SAFETY: VST3's contract.
        unsafe { fill(info, class_info(index)) }
    }
}

/// What a VST3 host finds in the library. The host releases the factory.
#[unsafe(no_mangle)]
pub extern "system" fn GetPluginFactory() -> *mut IPluginFactory {
    let factory = ComWrapper::new(Factory).to_com_ptr::<IPluginFactory>();
    factory.map_or(std::ptr::null_mut(), |factory| factory.into_raw())
}

/// Hosts on Linux and macOS refuse a library without these. It has nothing to set up.
macro_rules! module_hooks {
    ($($name:ident),*) => {
        $(#[cfg(unix)]
        #[unsafe(no_mangle)]
        extern "C" fn $name() -> bool {
            true
        })*
    };
}
module_hooks!(ModuleEntry, ModuleExit, bundleEntry, bundleExit);
