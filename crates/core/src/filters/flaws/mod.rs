//! Flawed stereo, as from tapes, capture cards and bad rips: one channel inverted, silent or late.
//!
//! The `detector` names the [`Flaw`]. [`Mended`] shows a processor the pair without it, and puts it
//! back into the extract, so that what is taken out matches the input. Both steps go through
//! `routes`.

mod correlation;
mod dead_channel;
mod detector;
mod routes;

use crate::processor::{Block, FixedHop, Format, Processor};
use crate::signal::{History, Planes};
use detector::{Detector, Flaw};
use routes::{Route, Router};

/// The most that mending adds to a processor's latency, at any rate.
pub const MAX_LATENCY_SECONDS: f64 = 0.02;

/// What a filter's mix needs of the extract.
#[derive(Clone, Copy, PartialEq)]
pub enum ExtractUse {
    /// Each channel's is taken from that channel.
    InPlace,
    /// Their mean is taken from both.
    Shared,
    /// It is mixed down and heard alone, so the flaw stays out of it.
    Downmixed,
}

/// What a filter's settings say about flaws.
pub trait Mending {
    /// Returns true if one channel alone is mono. If not, it is a source at the far side.
    fn revives_dead_channel(&self) -> bool;

    fn extract_use(&self) -> ExtractUse;
}

/// Wraps a processor that works in hops, and has this `latency` with the hop that is filling. Only
/// stereo is mended: among more channels, the front pair need not agree.
pub fn in_hops<T: Mending + 'static>(
    inner: impl Processor<T> + 'static,
    hop: usize,
    latency: usize,
    format: Format,
) -> Box<dyn Processor<T>> {
    if is_mended(format.layout) {
        Box::new(FixedHop::new(
            Mended::new(inner, hop, latency, format),
            hop,
            2,
        ))
    } else {
        Box::new(FixedHop::new(inner, hop, format.channels()))
    }
}

/// Returns the frames that [`in_hops`] adds to a processor's latency.
pub fn added_latency(format: Format) -> usize {
    if is_mended(format.layout) {
        detector::longest_lag(format.rate) + 2 * routes::REACH
    } else {
        0
    }
}

/// Returns true if [`in_hops`] looks for flaws in this layout.
pub fn is_mended(layout: crate::ChannelLayout) -> bool {
    layout.count() == 2 && layout.front_pair().is_some()
}

struct Mended<P> {
    inner: P,
    detector: Detector,
    /// One for each hop that is on its way through the processor.
    flaws: History<Flaw>,
    /// The delays of a channel's two routes add up to this many frames.
    total_delay: usize,
    mending: Router,
    restoring: Router,
    input: Planes,
    extract: Planes,
}

impl<P> Mended<P> {
    fn new(inner: P, hop: usize, latency: usize, format: Format) -> Self {
        let total_delay = added_latency(format);
        Self {
            detector: Detector::new(format.rate, hop),
            flaws: History::new(latency / hop, Flaw::None),
            total_delay,
            mending: Router::new(hop, total_delay),
            restoring: Router::new(hop, total_delay),
            input: Planes::new(2, hop),
            extract: Planes::new(2, hop),
            inner,
        }
    }

    fn clear(&mut self) {
        self.flaws.fill(Flaw::None);
        self.mending.reset();
        self.restoring.reset();
    }

    fn restoring_routes(&self, extract_use: ExtractUse) -> [Route; 2] {
        let flaw = *self.flaws.oldest();
        let mending = mending_routes(flaw);
        // The live channel's copy fades in over a hop, so the dead one has to be shut before that.
        let coming = mending_routes(*self.flaws.back(self.flaws.iter().count() - 2));
        [0, 1].map(|channel| {
            let route = mending[channel];
            let (gain, delay) = match extract_use {
                ExtractUse::Downmixed => (1.0, mending[0].delay.min(mending[1].delay)),
                _ if route.source != channel || coming[channel].source != channel => (0.0, 0.0),
                _ => (route.gain, route.delay),
            };
            Route {
                source: channel,
                gain,
                delay: self.total_delay as f32 - delay,
            }
        })
    }
}

/// The early channel waits for the late one.
fn mending_routes(flaw: Flaw) -> [Route; 2] {
    let mut routes = routes::STRAIGHT;
    match flaw {
        Flaw::None => {}
        Flaw::Dead { live } => routes = [routes[live]; 2],
        Flaw::Misaligned {
            right_lag,
            is_inverted,
        } => {
            if is_inverted {
                routes[1].gain = -1.0;
            }
            if right_lag != 0.0 {
                routes[0].delay = routes::REACH as f32 + right_lag.max(0.0);
                routes[1].delay = routes::REACH as f32 - right_lag.min(0.0);
            }
        }
    }
    routes
}

impl<T: Mending, P: Processor<T>> Processor<T> for Mended<P> {
    fn process(&mut self, settings: &T, block: Block<'_>) {
        self.detector.is_strict = settings.extract_use() == ExtractUse::Shared;
        let flaw = match self.detector.push(block.input) {
            Flaw::Dead { .. } if !settings.revives_dead_channel() => Flaw::None,
            flaw => flaw,
        };
        let (newest, oldest) = (*self.flaws.back(0), *self.flaws.oldest());
        *self.flaws.advance() = flaw;
        let change_enters = !self.detector.are_alike(newest, flaw);
        let change_leaves = !self.detector.are_alike(oldest, *self.flaws.oldest());
        if change_enters || change_leaves {
            // A network that has heard a voice at the sides goes on taking it for an instrument.
            // It still hears the hops from before the change until they have left it.
            self.inner.forget_context();
        }
        let mended = Block {
            input: self
                .mending
                .routed(block.input, mending_routes(flaw), &mut self.input),
            extract: &mut self.extract,
            end: block.end,
            events: block.events,
            abort: block.abort,
        };
        self.inner.process(settings, mended);

        if settings.extract_use() == ExtractUse::Shared {
            let [left, right] = self.extract.pair_mut([0, 1]);
            for (left, right) in left.iter_mut().zip(right) {
                *left = 0.5 * (*left + *right);
                *right = *left;
            }
        }
        let routes = self.restoring_routes(settings.extract_use());
        self.restoring.route(&self.extract, routes, block.extract);
    }

    fn reset(&mut self) {
        self.inner.reset();
        self.detector.reset();
        self.clear();
    }

    fn rewind(&mut self) {
        self.inner.rewind();
        self.detector.rewind();
        self.clear();
    }

    fn forget_context(&mut self) {
        self.inner.forget_context();
    }
}
