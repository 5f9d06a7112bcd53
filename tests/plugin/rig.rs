//! One element in a harness, with a record of all that leaves it.

use std::sync::{Arc, LazyLock, Mutex, Once};

use gst::ClockTime;
use gst::prelude::*;
use gst_audio::{
    AUDIO_FORMAT_F32, AUDIO_FORMAT_F64, AUDIO_FORMAT_S16, AUDIO_FORMAT_S32, AudioFormat,
};
use gst_audio::{AUDIO_FORMAT_S24, AUDIO_FORMAT_S2432};
use stagehand_core::{Values, filters};

/// This is the one case that is not live: it allocates, and has a long latency.
pub const MODEL_CASE: &str = "vocalcancel method=model model-location=tests/fixtures/model.onnx";

/// Returns every element, at its defaults.
pub fn defaults() -> [&'static str; filters::ALL.len()] {
    filters::ALL.map(|filter| filter.name)
}

/// Returns every element with every method, and every other setting that changes caps or latency.
pub fn cases() -> Vec<&'static str> {
    static METHODS: LazyLock<Vec<String>> = LazyLock::new(|| {
        let mut cases = Vec::new();
        for filter in filters::ALL {
            let name = filter.name;
            cases.push(name.replace("surroundpan", "surroundpan azimuth=50"));
            if let Some(Values::Choice([_, others @ ..])) =
                filter.method.and_then(|index| filter.live_values(index))
            {
                cases.extend(
                    others
                        .iter()
                        .map(|method| format!("{name} method={}", method.name)),
                );
            }
        }
        cases
    });
    let others = [
        "laughremove low-latency=true",
        "centercut method=dialogue low-latency=true",
        "dialoguelevel low-latency=true",
        "centercut mode=center",
        "centercut mode=split",
        #[cfg(feature = "model")]
        MODEL_CASE,
    ];
    METHODS.iter().map(String::as_str).chain(others).collect()
}

pub const FORMATS: [AudioFormat; 6] = [
    AUDIO_FORMAT_S16,
    AUDIO_FORMAT_S24,
    AUDIO_FORMAT_S2432,
    AUDIO_FORMAT_S32,
    AUDIO_FORMAT_F32,
    AUDIO_FORMAT_F64,
];

pub fn init() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        gst::init().unwrap();
        gststagehand::plugin_register_static().unwrap();
    });
}

pub fn make(description: &str) -> gst::Element {
    init();
    gst::parse::launch(description).unwrap()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub format: AudioFormat,
    pub rate: usize,
    pub channels: usize,
    pub mask: u64,
}

impl Shape {
    pub const STEREO: Self = Self {
        format: AUDIO_FORMAT_F32,
        rate: 48_000,
        channels: 2,
        mask: 0x3,
    };
    pub const MONO: Self = Self {
        channels: 1,
        mask: 0,
        ..Self::STEREO
    };
    pub const SURROUND: Self = Self {
        channels: 6,
        mask: 0x3f,
        ..Self::STEREO
    };

    /// Stereo, or mono for the element that pans a mono source.
    pub fn usual(case: &str) -> Self {
        if case.starts_with("surroundpan") {
            Self::MONO
        } else {
            Self::STEREO
        }
    }

    pub fn caps(self) -> gst::Caps {
        let caps = gst_audio::AudioCapsBuilder::new_interleaved()
            .format(self.format)
            .rate(self.rate as i32);
        caps.channels(self.channels as i32)
            .channel_mask_if(self.mask, self.channels > 1)
            .build()
    }

    fn of(caps: &gst::CapsRef) -> Self {
        let info = gst_audio::AudioInfo::from_caps(caps).unwrap();
        let mask = caps
            .structure(0)
            .unwrap()
            .get::<gst::Bitmask>("channel-mask")
            .map_or(0, |mask| mask.0);
        Self {
            format: info.format(),
            rate: info.rate() as usize,
            channels: info.channels() as usize,
            mask,
        }
    }

    pub fn time(self, frames: usize) -> ClockTime {
        ClockTime::SECOND
            .mul_div_round(frames as u64, self.rate as u64)
            .unwrap()
    }

    pub fn encode(self, samples: &[f64]) -> Vec<u8> {
        let each = samples.iter();
        let in_24_bits =
            |x: &f64| (x * 8_388_608.0).round().clamp(-8_388_608.0, 8_388_607.0) as i32;
        match self.format {
            AUDIO_FORMAT_S24 => each
                .flat_map(|x| in_24_bits(x).to_le_bytes().into_iter().take(3))
                .collect(),
            AUDIO_FORMAT_S2432 => each.flat_map(|x| in_24_bits(x).to_ne_bytes()).collect(),
            AUDIO_FORMAT_S16 => each
                .flat_map(|x| ((x * 32_768.0).round() as i16).to_ne_bytes())
                .collect(),
            AUDIO_FORMAT_S32 => each
                .flat_map(|x| ((x * 2_147_483_648.0).round() as i32).to_ne_bytes())
                .collect(),
            AUDIO_FORMAT_F32 => each.flat_map(|&x| (x as f32).to_ne_bytes()).collect(),
            _ => each.flat_map(|x| x.to_ne_bytes()).collect(),
        }
    }

    pub fn decode(self, bytes: &[u8]) -> Vec<f64> {
        match self.format {
            AUDIO_FORMAT_S24 => {
                let high_bits = bytes
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&[a, b, c]| i32::from_le_bytes([0, a, b, c]));
                high_bits.map(|x| f64::from(x) / 2_147_483_648.0).collect()
            }
            AUDIO_FORMAT_S2432 => bytes
                .as_chunks()
                .0
                .iter()
                .map(|&x| f64::from(i32::from_ne_bytes(x)) / 8_388_608.0)
                .collect(),
            AUDIO_FORMAT_S16 => bytes
                .as_chunks()
                .0
                .iter()
                .map(|&x| f64::from(i16::from_ne_bytes(x)) / 32_768.0)
                .collect(),
            AUDIO_FORMAT_S32 => bytes
                .as_chunks()
                .0
                .iter()
                .map(|&x| f64::from(i32::from_ne_bytes(x)) / 2_147_483_648.0)
                .collect(),
            AUDIO_FORMAT_F32 => bytes
                .as_chunks()
                .0
                .iter()
                .map(|&x| f32::from_ne_bytes(x).into())
                .collect(),
            _ => bytes
                .as_chunks()
                .0
                .iter()
                .map(|&x| f64::from_ne_bytes(x))
                .collect(),
        }
    }

    /// Rounds the samples as the format does.
    pub fn rounded(self, samples: &[f64]) -> Vec<f64> {
        self.decode(&self.encode(samples))
    }
}

#[derive(Clone, Debug)]
pub enum Item {
    Audio(gst::Buffer, Shape),
    Event(gst::Event),
}

pub struct Rig {
    pub harness: gst_check::Harness,
    pub element: gst::Element,
    pub shape: Shape,
    /// The time of the next buffer is `origin` and `frames` more.
    pub origin: ClockTime,
    pub frames: usize,
    bus: gst::Bus,
    log: Arc<Mutex<Vec<Item>>>,
}

impl Rig {
    pub fn usual(case: &str) -> Self {
        Self::new(case, Shape::usual(case))
    }

    pub fn new(case: &str, shape: Shape) -> Self {
        let mut rig = Self::before_caps(case, shape);
        rig.harness.set_src_caps(shape.caps());
        rig
    }

    pub fn before_caps(case: &str, shape: Shape) -> Self {
        let element = make(case);
        let bus = gst::Bus::new();
        let log = Arc::new(Mutex::new(Vec::new()));
        element.set_bus(Some(&bus));
        let record = Arc::clone(&log);
        element.static_pad("src").unwrap().add_probe(
            gst::PadProbeType::DATA_DOWNSTREAM,
            move |pad, info| {
                record.lock().unwrap().push(match info.buffer() {
                    Some(buffer) => {
                        Item::Audio(buffer.clone(), Shape::of(&pad.current_caps().unwrap()))
                    }
                    None => Item::Event(info.event().unwrap().clone()),
                });
                gst::PadProbeReturn::Ok
            },
        );
        let mut harness = gst_check::Harness::with_element(&element, Some("sink"), Some("src"));
        harness.set_drop_buffers(true);
        Self {
            harness,
            element,
            shape,
            origin: ClockTime::ZERO,
            frames: 0,
            bus,
            log,
        }
    }

    pub fn now(&self) -> ClockTime {
        self.origin + self.shape.time(self.frames)
    }

    pub fn jump_to(&mut self, time: ClockTime) {
        self.origin = time;
        self.frames = 0;
    }

    pub fn change_shape(&mut self, shape: Shape) {
        self.jump_to(self.now());
        self.shape = shape;
        self.send(gst::event::Caps::new(&shape.caps()));
    }

    /// The next buffer, not yet pushed.
    pub fn buffer(&mut self, samples: &[f64]) -> gst::Buffer {
        let mut buffer = gst::Buffer::from_mut_slice(self.shape.encode(samples));
        buffer.make_mut().set_pts(self.now());
        self.frames += samples.len() / self.shape.channels;
        buffer
    }

    pub fn push_flagged(&mut self, samples: &[f64], flags: gst::BufferFlags) {
        let mut buffer = self.buffer(samples);
        buffer.make_mut().set_flags(flags);
        self.harness.push(buffer).unwrap();
    }

    pub fn push_in(&mut self, samples: &[f64], frames: usize) {
        for part in samples.chunks(frames * self.shape.channels) {
            self.push_flagged(part, gst::BufferFlags::empty());
        }
    }

    pub fn push(&mut self, samples: &[f64]) {
        self.push_in(samples, 1024);
    }

    pub fn send(&mut self, event: gst::Event) {
        assert!(self.harness.push_event(event));
    }

    pub fn segment(&mut self, edit: impl FnOnce(&mut gst::FormattedSegment<ClockTime>)) {
        let mut segment = gst::FormattedSegment::new();
        edit(&mut segment);
        self.send(gst::event::Segment::new(&segment));
    }

    pub fn flush(&mut self) {
        self.send(gst::event::FlushStart::new());
        self.send(gst::event::FlushStop::new(true));
        self.segment(|_| {});
    }

    /// What has come out since the last call.
    pub fn take(&mut self) -> Output {
        Output(std::mem::take(&mut *self.log.lock().unwrap()))
    }

    pub fn finish(&mut self) -> Output {
        self.send(gst::event::Eos::new());
        self.take()
    }

    pub fn run(&mut self, samples: &[f64]) -> Vec<f64> {
        self.push(samples);
        self.finish().samples()
    }

    pub fn messages(&self, kind: gst::MessageType) -> Vec<gst::Message> {
        self.bus.iter_filtered(&[kind]).collect()
    }

    /// Each element message's name, and its stream time and duration in seconds. A start has no
    /// duration.
    pub fn all_reports(&self) -> Vec<(String, [f64; 2])> {
        let mut reports = Vec::new();
        for message in self.messages(gst::MessageType::Element) {
            let structure = message.structure().unwrap();
            let seconds = |field| {
                structure
                    .get::<ClockTime>(field)
                    .map_or(f64::NAN, ClockTime::seconds_f64)
            };
            reports.push((
                structure.name().to_string(),
                [seconds("stream-time"), seconds("duration")],
            ));
        }
        reports
    }

    /// Returns the times of the whole laughs and clicks.
    pub fn reports(&self) -> Vec<[f64; 2]> {
        let whole = self
            .all_reports()
            .into_iter()
            .filter(|(name, _)| defaults().contains(&name.as_str()));
        whole.map(|(_, times)| times).collect()
    }

    /// Moves a property along straight lines between points of stream time, in seconds.
    pub fn control(&self, property: &str, points: &[(f64, f64)]) {
        use gst_controller::prelude::*;
        let source = gst_controller::InterpolationControlSource::new();
        source.set_mode(gst_controller::InterpolationMode::Linear);
        for &(time, value) in points.iter() {
            assert!(source.set(ClockTime::from_seconds_f64(time), value))
        }
        let binding =
            gst_controller::DirectControlBinding::new_absolute(&self.element, property, &source);
        self.element.add_control_binding(&binding).unwrap();
    }
}

pub struct Output(pub Vec<Item>);

impl Output {
    pub fn buffers(&self) -> impl Iterator<Item = (&gst::Buffer, Shape)> {
        self.0.iter().filter_map(|item| {
            if let Item::Audio(buffer, shape) = item {
                Some((buffer, *shape))
            } else {
                None
            }
        })
    }

    pub fn samples(&self) -> Vec<f64> {
        self.buffers()
            .flat_map(|(buffer, shape)| shape.decode(&buffer.map_readable().unwrap()))
            .collect()
    }

    pub fn frames(&self) -> usize {
        self.buffers()
            .map(|(buffer, shape)| frames_in(buffer, shape))
            .sum()
    }

    /// How many frames came out before each event of this type.
    pub fn places_of(&self, kind: gst::EventType) -> Vec<usize> {
        let mut frames = 0;
        let mut places = Vec::new();
        for item in &self.0 {
            match item {
                Item::Audio(buffer, shape) => frames += frames_in(buffer, *shape),
                Item::Event(event) if event.type_() == kind => places.push(frames),
                Item::Event(_) => {}
            }
        }
        places
    }

    pub fn shape(&self) -> Shape {
        self.buffers().last().unwrap().1
    }

    pub fn end(&self) -> ClockTime {
        let last = self.buffers().last().unwrap().0;
        last.pts().unwrap() + last.duration().unwrap()
    }
}

pub fn frames_in(buffer: &gst::Buffer, shape: Shape) -> usize {
    buffer.size() * 8
        / gst_audio::AudioFormatInfo::from_format(shape.format).width() as usize
        / shape.channels
}
