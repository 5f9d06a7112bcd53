//! What the application's threads and the streaming thread both touch.

use std::sync::{Mutex, MutexGuard, PoisonError};

use gst::prelude::*;
use gst::{ClockTime, glib};
use gst_base::BaseTransform;

use super::{Filter, PropertyTable, report::Stats};

/// No lock here guards an invariant that a panic could break, so poison is ignored.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Default)]
struct Settings<F> {
    requested: F,
    /// As requested, less the changes that must wait until the element is stopped.
    active: F,
    negotiated: bool,
}

pub struct Shared<F: 'static> {
    pub category: gst::DebugCategory,
    properties: &'static PropertyTable<F>,
    settings: Mutex<Settings<F>>,
    stats: Mutex<Stats>,
}

impl<F: Filter> Shared<F> {
    pub fn new(properties: &'static PropertyTable<F>) -> Self {
        let category = gst::DebugCategory::get(F::NAME)
            .unwrap_or_else(|| gst::DebugCategory::new(F::NAME, gst::DebugColorFlags::empty(), Some(F::LONG_NAME)));
        Self { category, properties, settings: Mutex::default(), stats: Mutex::default() }
    }

    pub fn set_property(&self, element: &BaseTransform, spec: &glib::ParamSpec, value: &glib::Value) {
        let Some(property) = self.properties.find(spec) else { return };
        let mut settings = lock(&self.settings);
        property.set(&mut settings.requested, value);
        if property.changes_while_playing() || !settings.negotiated {
            property.set(&mut settings.active, value);
        } else {
            drop(settings);
            gst::warning!(self.category, obj = element, "{} takes effect after the next stop", spec.name());
        }
    }

    pub fn property(&self, spec: &glib::ParamSpec) -> glib::Value {
        match self.properties.find(spec) {
            Some(property) => property.get(lock(&self.settings).requested),
            None => self.stats().to_structure(F::NAME).to_value(),
        }
    }

    pub fn settings(&self) -> F {
        lock(&self.settings).active
    }

    /// Fixes the settings that decide caps and latency, until [`Self::release`].
    pub fn commit(&self) -> F {
        let mut settings = lock(&self.settings);
        settings.negotiated = true;
        settings.active
    }

    pub fn release(&self) {
        let mut settings = lock(&self.settings);
        (settings.active, settings.negotiated) = (settings.requested, false);
    }

    /// The settings at two stream times: of the audio that is coming in, and of that going out.
    ///
    /// The properties follow the second, which is what is heard.
    pub fn controlled(
        &self,
        element: &BaseTransform,
        incoming: Option<ClockTime>,
        outgoing: Option<ClockTime>,
    ) -> (F, F) {
        if let Some(time) = outgoing {
            // This fails before the first control point, where the last values rightly stay.
            let _ = element.sync_values(time);
        }
        let heard = self.settings();
        let mut ahead = heard;
        if let Some(time) = incoming.filter(|_| incoming != outgoing) {
            for property in self.properties.settings.iter().filter(|property| property.changes_while_playing()) {
                let binding = element.control_binding(property.spec.name()).filter(|binding| !binding.is_disabled());
                if let Some(value) = binding.and_then(|binding| gst::prelude::ControlBindingExt::value(&binding, time))
                {
                    property.set(&mut ahead, &value);
                }
            }
        }
        (ahead, heard)
    }

    pub fn stats(&self) -> MutexGuard<'_, Stats> {
        lock(&self.stats)
    }
}
