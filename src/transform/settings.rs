//! An element's settings, which the application's threads change while the streaming thread reads
//! them.

use std::sync::{Mutex, MutexGuard, PoisonError};

use gst::ClockTime;
use gst::prelude::*;
use gst_base::BaseTransform;
use stagehand_core::{FilterType, Mutability, Settings, SettingsPair, Value};

use super::properties;

/// No lock in this plugin guards an invariant that a panic could break, so poison is ignored.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub struct SharedSettings(Mutex<State>);

struct State {
    requested: Settings,
    /// These are the requested settings, less the changes that must wait until the element is
    /// stopped.
    active: Settings,
    frozen: bool,
}

impl SharedSettings {
    pub fn new(filter: &'static FilterType) -> Self {
        let defaults = Settings::defaults(filter);
        Self(Mutex::new(State {
            requested: defaults,
            active: defaults,
            frozen: false,
        }))
    }

    /// Returns whether the change takes effect now.
    pub fn set(&self, index: usize, value: Value) -> bool {
        let mut state = lock(&self.0);
        state.requested.set(index, value);
        let must_wait =
            state.frozen && state.active.filter().settings[index].mutability == Mutability::Stopped;
        if !must_wait {
            state.active.set(index, value);
        }
        !must_wait
    }

    /// Returns the settings as the application last set them.
    pub fn requested(&self) -> Settings {
        lock(&self.0).requested
    }

    /// Returns the settings that the stream uses.
    pub fn active(&self) -> Settings {
        lock(&self.0).active
    }

    /// Fixes the settings that decide caps and latency, until [`Self::thaw`].
    pub fn freeze(&self) -> Settings {
        let mut state = lock(&self.0);
        state.frozen = true;
        state.active
    }

    /// Lets the settings that were waiting for a stop take effect.
    pub fn thaw(&self) {
        let mut state = lock(&self.0);
        state.active = state.requested;
        state.frozen = false;
    }

    /// What the element's control bindings give at two stream times.
    ///
    /// The properties follow the outgoing audio, which is what is heard.
    pub fn controlled(
        &self,
        element: &BaseTransform,
        incoming_time: Option<ClockTime>,
        outgoing_time: Option<ClockTime>,
    ) -> SettingsPair {
        if let Some(time) = outgoing_time {
            // This fails before the first control point, where the last values rightly stay.
            let _ = element.sync_values(time);
        }
        let outgoing = self.active();

        let mut incoming = outgoing;
        if let Some(time) = incoming_time.filter(|_| incoming_time != outgoing_time) {
            for (index, setting) in outgoing.filter().settings.iter().enumerate() {
                let binding = element
                    .control_binding(setting.name)
                    .filter(|binding| !binding.is_disabled());
                let value = binding.and_then(|binding| ControlBindingExt::value(&binding, time));
                if let Some(value) = value.and_then(|value| properties::from_glib(setting, &value))
                {
                    incoming.set(index, value);
                }
            }
        }
        SettingsPair { incoming, outgoing }
    }
}
