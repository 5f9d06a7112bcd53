//! A VST3 instance, and how a new renderer reaches its audio thread.
//!
//! When the latency changes, some hosts reactivate a plugin and others only ask for the new figure.
//! So the main thread makes the renderer at once, and the audio thread picks it up.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crossbeam_queue::ArrayQueue;
use stagehand_core::{FilterType, Settings};
use vst3::Steinberg::Vst::*;
use vst3::{Class, ComPtr};

use crate::effect::Effect;
use crate::renderer::Renderer;

pub struct Plugin {
    pub effect: Effect,
    pub latency: AtomicU32,
    setup: Mutex<Setup>,
    /// The audio thread only ever tries this lock. The main thread takes it while no audio runs.
    running: Mutex<Option<Box<Renderer>>>,
    fresh: ArrayQueue<Box<Renderer>>,
    /// The audio thread must not free memory, so it hands old renderers back.
    retired: ArrayQueue<Box<Renderer>>,
}

/// What only the main thread uses.
#[derive(Default)]
pub struct Setup {
    pub rate: f64,
    pub handler: Option<ComPtr<IComponentHandler>>,
    /// While the plugin is active, these are what its newest renderer was made for.
    pub active_settings: Option<Settings>,
}

impl Class for Plugin {
    type Interfaces = (
        IComponent,
        IAudioProcessor,
        IProcessContextRequirements,
        IEditController,
    );
}

impl Plugin {
    pub fn new(filter: &'static FilterType) -> Self {
        Self {
            effect: Effect::new(filter),
            latency: AtomicU32::new(0),
            setup: Mutex::default(),
            running: Mutex::default(),
            fresh: ArrayQueue::new(1),
            // One may have been on its way when the main thread last emptied this.
            retired: ArrayQueue::new(2),
        }
    }

    /// Returns the main thread's state. Do not call the host while holding it, since the host calls back.
    pub fn setup(&self) -> MutexGuard<'_, Setup> {
        self.setup.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes a renderer for the present values, and tells the host if the latency has changed.
    pub fn activate(&self) -> bool {
        let mut setup = self.setup();
        let Some(renderer) = Renderer::new(&self.effect, setup.rate) else {
            return false;
        };
        let was_active = setup.active_settings.replace(renderer.made_for).is_some();
        let has_changed =
            self.latency.swap(renderer.latency(), Ordering::Relaxed) != renderer.latency();
        while self.retired.pop().is_some() {}
        self.fresh.force_push(Box::new(renderer));
        drop(setup);
        // A host asks for the latency after an activation of its own.
        if was_active && has_changed {
            self.notify(RestartFlags_::kLatencyChanged);
        }
        true
    }

    /// Frees the renderers.
    pub fn deactivate(&self) {
        self.setup().active_settings = None;
        *self.running.lock().unwrap_or_else(PoisonError::into_inner) = None;
        while self.fresh.pop().or_else(|| self.retired.pop()).is_some() {}
    }

    /// Replaces the renderer if it cannot follow the values.
    pub fn restart_if_outgrown(&self) {
        let settings = self.setup().active_settings;
        if settings.is_some_and(|settings| self.effect.has_outgrown(&settings)) {
            self.activate();
        }
    }

    /// Tells the host what has changed.
    fn notify(&self, change: RestartFlags) {
        let handler = self.setup().handler.clone();
        // SAFETY: the pointer holds a reference to the host's handler.
        handler.map(|handler| unsafe { handler.restartComponent(change) });
    }

    /// Gives the audio thread the newest renderer, unless the plugin is not active.
    pub fn with_renderer<R>(&self, work: impl FnOnce(&mut Renderer) -> R) -> Option<R> {
        let mut running = self.running.try_lock().ok()?;
        let fresh = if self.retired.is_full() {
            None
        } else {
            self.fresh.pop()
        };
        let has_news = self.effect.take_news() || fresh.is_some();
        if let Some(old) = fresh.and_then(|fresh| running.replace(fresh)) {
            self.retired.force_push(old);
        }
        let renderer = running.as_mut()?;
        if has_news {
            renderer.catch_up(&self.effect);
        }
        Some(work(renderer))
    }
}
