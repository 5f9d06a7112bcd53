//! Makes each channel of a pair from a delayed copy of either, and crossfades when that changes.

use std::f32::consts::PI;

use crate::signal::{DelayLine, Planes, math};

/// A delay that is not whole takes this many frames on each side, and so is at least that long.
pub const REACH: usize = 8;

/// Where a channel comes from.
#[derive(Clone, Copy, PartialEq)]
pub struct Route {
    pub source: usize,
    pub gain: f32,
    /// The delay counts in frames.
    pub delay: f32,
}

const fn straight(source: usize) -> Route {
    Route {
        source,
        gain: 1.0,
        delay: 0.0,
    }
}

/// The routes that change nothing.
pub const STRAIGHT: [Route; 2] = [straight(0), straight(1)];

/// Works in hops of one size.
pub struct Router {
    lines: [DelayLine; 2],
    last_routes: Option<[Route; 2]>,
    fading: Vec<f32>,
}

impl Router {
    /// No route's delay may be longer than `longest_delay`.
    pub fn new(hop: usize, longest_delay: usize) -> Self {
        Self {
            lines: std::array::from_fn(|_| DelayLine::new(hop + longest_delay + REACH + 1)),
            last_routes: None,
            fading: vec![0.0; hop],
        }
    }

    /// Takes a hop of `input`, and gives it back if the routes leave it as it is. If not, they lead
    /// to `room`.
    pub fn routed<'a>(
        &mut self,
        input: &'a Planes,
        routes: [Route; 2],
        room: &'a mut Planes,
    ) -> &'a Planes {
        if routes != STRAIGHT || self.last_routes != Some(STRAIGHT) {
            self.route(input, routes, room);
            return room;
        }
        self.remember(input);
        input
    }

    fn remember(&mut self, input: &Planes) {
        for (line, plane) in self.lines.iter_mut().zip(input.iter()) {
            line.push(plane);
        }
    }

    /// Takes a hop of `input`, and fills a hop of `output`.
    pub fn route(&mut self, input: &Planes, routes: [Route; 2], output: &mut Planes) {
        self.remember(input);
        let last_routes = self.last_routes.replace(routes).unwrap_or(routes);
        for ((plane, route), last_route) in output.iter_mut().zip(routes).zip(last_routes) {
            read(&self.lines, route, plane);
            if route != last_route {
                read(&self.lines, last_route, &mut self.fading);
                let step = 1.0 / plane.len() as f32;
                for (frame, (sample, old)) in plane.iter_mut().zip(&self.fading).enumerate() {
                    *sample = math::approach(*old, *sample, frame as f32 * step);
                }
            }
        }
    }

    /// Forgets all audio.
    pub fn reset(&mut self) {
        for line in &mut self.lines {
            line.clear();
        }
        self.last_routes = None;
    }
}

fn read(lines: &[DelayLine; 2], route: Route, output: &mut [f32]) {
    let frames = output.len();
    let delayed = |delay: usize| &lines[route.source].latest(frames + delay)[..frames];
    let whole = route.delay as usize;
    if route.delay.fract() == 0.0 {
        return math::ramp(output, delayed(whole), route.gain, route.gain);
    }
    output.fill(0.0);
    for delay in (whole + 1).saturating_sub(REACH)..=whole + REACH {
        math::add_scaled(
            output,
            delayed(delay),
            route.gain * windowed_sinc(delay as f32 - route.delay),
        );
    }
}

/// Returns the sinc under a Hann window. `distance` is not 0.
fn windowed_sinc(distance: f32) -> f32 {
    let angle = PI * distance;
    angle.sin() / angle * (0.5 + 0.5 * (angle / REACH as f32).cos())
}
