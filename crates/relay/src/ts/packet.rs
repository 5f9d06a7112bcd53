//! One packet of a transport stream (ISO/IEC 13818-1). Any bytes are a packet: no accessor can
//! fail.

use std::time::Instant;

pub const SIZE: usize = 188;
pub const SYNC_BYTE: u8 = 0x47;
const HEADER: usize = 4;
/// The most that a packet can carry.
pub const PAYLOAD: usize = SIZE - HEADER;
const NULL_PID: u16 = 0x1fff;

/// The flags of an adaptation field.
const DISCONTINUITY: u8 = 0x80;
const RANDOM_ACCESS: u8 = 0x40;
const HAS_PCR: u8 = 0x10;
const HAS_ORIGINAL_PCR: u8 = 0x08;
const HAS_SPLICE_COUNTDOWN: u8 = 0x04;
const HAS_PRIVATE_DATA: u8 = 0x02;
const HAS_EXTENSION: u8 = 0x01;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Packet(pub [u8; SIZE]);

#[derive(Clone, Copy)]
pub struct Timed {
    pub packet: Packet,
    pub arrival: Instant,
}

impl Packet {
    /// A packet that only fills time.
    pub fn null() -> Self {
        Self::new(NULL_PID, false, &[], &[0xff; SIZE - HEADER])
    }

    /// `adaptation` starts with its flags. It and the payload have to fit, and stuffing takes up
    /// the rest.
    pub fn new(pid: u16, starts_unit: bool, adaptation: &[u8], payload: &[u8]) -> Self {
        let mut bytes = [0xff; SIZE];
        let payload_start = SIZE - payload.len();
        let control = u8::from(payload_start > HEADER) << 5 | u8::from(!payload.is_empty()) << 4;
        bytes[..HEADER].copy_from_slice(&[
            SYNC_BYTE,
            u8::from(starts_unit) << 6 | (pid >> 8) as u8,
            pid as u8,
            control,
        ]);
        if payload_start > HEADER {
            bytes[HEADER] = (payload_start - HEADER - 1) as u8;
            bytes[HEADER + 1] = 0;
            bytes[HEADER + 1..][..adaptation.len()].copy_from_slice(adaptation);
        }
        bytes[payload_start..].copy_from_slice(payload);
        Self(bytes)
    }

    /// The packet identifier.
    pub fn pid(&self) -> u16 {
        u16::from_be_bytes([self.0[1], self.0[2]]) & 0x1fff
    }

    /// Returns true if it only fills time.
    pub fn is_null(&self) -> bool {
        self.pid() == NULL_PID
    }

    /// Returns true if the receiver could not correct it.
    pub fn is_damaged(&self) -> bool {
        self.0[1] & 0x80 != 0
    }

    /// Returns true if a PES packet or a section starts in it.
    pub fn starts_unit(&self) -> bool {
        self.0[1] & 0x40 != 0
    }

    /// Reads its `transport_scrambling_control`.
    pub fn is_scrambled(&self) -> bool {
        self.0[3] & 0xc0 != 0
    }

    /// A packet may hold only an adaptation field.
    pub fn has_payload(&self) -> bool {
        self.0[3] & 0x10 != 0
    }

    /// The `continuity_counter`.
    pub fn counter(&self) -> u8 {
        self.0[3] & 0xf
    }

    pub fn with_counter(mut self, counter: u8) -> Self {
        self.0[3] = self.0[3] & 0xf0 | counter & 0xf;
        self
    }

    fn adaptation_with_stuffing(&self) -> Option<&[u8]> {
        let length = usize::from(self.0[HEADER]).min(SIZE - HEADER - 1);
        (self.0[3] & 0x20 != 0).then(|| &self.0[HEADER + 1..][..length])
    }

    /// Returns the field from its flags on, without the stuffing. It is empty if it is only
    /// stuffing.
    pub fn adaptation(&self) -> &[u8] {
        let field = self.adaptation_with_stuffing().unwrap_or_default();
        let Some(&flags) = field.first().filter(|&&flags| flags != 0) else {
            return &[];
        };
        let sized = |flag: u8, bytes: usize| if flags & flag != 0 { bytes } else { 0 };
        let mut length =
            1 + sized(HAS_PCR, 6) + sized(HAS_ORIGINAL_PCR, 6) + sized(HAS_SPLICE_COUNTDOWN, 1);
        for flag in [HAS_PRIVATE_DATA, HAS_EXTENSION] {
            length += sized(flag, 1 + field.get(length).map_or(0, |&bytes| bytes.into()));
        }
        &field[..length.min(field.len())]
    }

    fn has_flag(&self, flag: u8) -> bool {
        self.adaptation_with_stuffing()
            .and_then(<[u8]>::first)
            .is_some_and(|flags| flags & flag != 0)
    }

    /// The `discontinuity_indicator`.
    pub fn is_discontinuity(&self) -> bool {
        self.has_flag(DISCONTINUITY)
    }

    /// The `random_access_indicator`.
    pub fn is_random_access(&self) -> bool {
        self.has_flag(RANDOM_ACCESS)
    }

    /// Returns true if its adaptation field says more than where a frame starts.
    pub fn has_timing(&self) -> bool {
        self.has_flag(!RANDOM_ACCESS)
    }

    /// Returns the clock reference in ticks of 90 kHz.
    pub fn pcr(&self) -> Option<u64> {
        let bytes = self
            .adaptation_with_stuffing()?
            .get(1..6)
            .filter(|_| self.has_flag(HAS_PCR))?;
        Some(
            bytes
                .iter()
                .fold(0, |number, &byte| number << 8 | u64::from(byte))
                >> 7,
        )
    }

    /// What follows the header and the adaptation field.
    pub fn payload(&self) -> &[u8] {
        let start = HEADER
            + self
                .adaptation_with_stuffing()
                .map_or(0, |field| 1 + field.len());
        if self.has_payload() {
            &self.0[start..]
        } else {
            &[]
        }
    }
}
