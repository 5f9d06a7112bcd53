//! What the streaming code needs of its element.

use super::messages::Reporter;
use super::settings::SharedSettings;
use gst::{ClockTime, FlowError};
use gst_base::BaseTransform;
use stagehand_core::{Engine, Failure};
use std::sync::Mutex;

/// The element, as the streaming thread needs it.
pub struct Context<'a> {
    pub element: &'a BaseTransform,
    pub category: gst::DebugCategory,
    pub settings: &'a SharedSettings,
    pub reporter: &'a Reporter,
    /// The stream time that the output has reached.
    pub position: &'a Mutex<Option<ClockTime>>,
}

impl Context<'_> {
    /// Fails if the engine's output is no longer filtered, and posts the reason if that is an error.
    pub fn check(&self, engine: &Engine) -> Result<(), FlowError> {
        match &engine.abort.failure {
            None => Ok(()),
            Some(Failure::Stopped) => Err(FlowError::Flushing),
            Some(Failure::Filter(reason)) => {
                gst::element_error!(self.element, gst::LibraryError::Failed, ("{reason}"));
                Err(FlowError::Error)
            }
        }
    }

    /// Posts the error, and returns the flow to stop with.
    pub fn unreadable_buffer(&self) -> FlowError {
        gst::element_error!(
            self.element,
            gst::ResourceError::Read,
            ["Cannot read an input buffer"]
        );
        FlowError::Error
    }
}
