//! Corrects the channel count in a track's descriptors, for a filter that changes the channels.
//!
//! Receivers choose a track and set up their outputs by these, before they have decoded a frame.

use av::channels::{BACK_CENTER, MONO, QUAD, STEREO, SURROUND_5_0, SURROUND_5_1, THREE_FRONTS};

use super::stream_types::{DID_AAC, DID_AC3, DID_ENHANCED_AC3};

const DID_MPEG2_AAC: u8 = 0x2b;
const DID_ATSC_AC3: u8 = 0x81;
const DID_ATSC_ENHANCED_AC3: u8 = 0xcc;

/// Pairs each code of a field with its speakers, from the fewest up.
type Codes = &'static [(u8, u64)];

/// The `number_of_channels` of ETSI EN 300 468 annex D, and of ATSC A/52 annex G.
const DOLBY_CLASSES: Codes = &[(0, MONO), (2, STEREO), (3, STEREO), (4, SURROUND_5_1)];
/// The `num_channels` of ATSC A/52 annex A. Codes from 8 on are upper bounds.
const ATSC_MODES: Codes = &[
    (1, MONO),
    (8, MONO),
    (2, STEREO),
    (9, STEREO),
    (3, THREE_FRONTS),
    (4, STEREO | BACK_CENTER),
    (10, THREE_FRONTS),
    (5, THREE_FRONTS | BACK_CENTER),
    (6, QUAD),
    (11, QUAD),
    (7, SURROUND_5_1),
    (12, SURROUND_5_0),
    (13, SURROUND_5_1),
];
/// The `AAC_type` of ETSI EN 300 468 annex H.
const AAC_TYPES: Codes = &[
    (0x01, MONO),
    (0x03, STEREO),
    (0x43, STEREO),
    (0x05, SURROUND_5_1),
];
/// The channel configuration of ISO/IEC 13818-7.
const AAC_CONFIGURATIONS: Codes = &[
    (1, MONO),
    (2, STEREO),
    (3, THREE_FRONTS),
    (4, THREE_FRONTS | BACK_CENTER),
    (5, SURROUND_5_0),
    (6, SURROUND_5_1),
];
/// The profiles of AAC, HE-AAC and HE-AAC v2 at level 2, which ends at stereo, and at level 4.
const AAC_LEVELS: [(u8, u8); 3] = [(0x51, 0x52), (0x58, 0x5a), (0x60, 0x62)];

/// Rewrites one descriptor in place. `filtered` maps a mask of speakers to the filters' output.
pub fn update_channels(tag: u8, content: &mut [u8], filtered: impl Fn(u64) -> u64) {
    const HAS_TYPE: u8 = 0x80;
    let update = |byte: &mut u8, field: u8, codes: Codes| {
        let shift = field.trailing_zeros();
        let &(_, old) = codes
            .iter()
            .find(|(code, _)| *code == (*byte & field) >> shift)?;
        let count = filtered(old).count_ones();
        let &(code, _) = codes
            .iter()
            .find(|(_, speakers)| speakers.count_ones() >= count)?;
        (count != old.count_ones()).then(|| *byte = *byte & !field | code << shift)
    };
    match (tag, content) {
        (DID_AC3 | DID_ENHANCED_AC3, [flags, kind, ..]) if *flags & HAS_TYPE != 0 => {
            update(kind, 0x07, DOLBY_CLASSES);
        }
        (DID_ATSC_ENHANCED_AC3, [_, kind, ..]) => _ = update(kind, 0x07, DOLBY_CLASSES),
        (DID_ATSC_AC3, [_, _, mode, ..]) => _ = update(mode, 0x1e, ATSC_MODES),
        (DID_MPEG2_AAC, [_, configuration, ..]) => {
            _ = update(configuration, 0xff, AAC_CONFIGURATIONS)
        }
        (DID_AAC, [level, rest @ ..]) => {
            if let [flags, kind, ..] = rest
                && *flags & HAS_TYPE != 0
            {
                update(kind, 0xff, AAC_TYPES);
            }
            let higher = AAC_LEVELS.iter().find(|(stereo, _)| stereo == level);
            if let Some(&(_, surround)) = higher.filter(|_| filtered(STEREO).count_ones() > 2) {
                *level = surround;
            }
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stereo_descriptors_follow_a_filter_and_keep_their_other_fields() {
        for (tag, stereo, mono, three) in [
            (DID_AC3, [0x80, 0x42, 7], [0x80, 0x40, 7], [0x80, 0x44, 7]),
            (DID_AC3, [0x40, 0x42, 7], [0x40, 0x42, 7], [0x40, 0x42, 7]),
            (
                DID_ENHANCED_AC3,
                [0x80, 0xc3, 7],
                [0x80, 0xc0, 7],
                [0x80, 0xc4, 7],
            ),
            (
                DID_ATSC_AC3,
                [8, 0x28, 0x45],
                [8, 0x28, 0x43],
                [8, 0x28, 0x47],
            ),
            (
                DID_ATSC_ENHANCED_AC3,
                [0xc0, 0xc2, 7],
                [0xc0, 0xc0, 7],
                [0xc0, 0xc4, 7],
            ),
            (DID_MPEG2_AAC, [1, 2, 0], [1, 1, 0], [1, 3, 0]),
            (DID_AAC, [0x58, 0x80, 3], [0x58, 0x80, 1], [0x5a, 0x80, 5]),
        ] {
            for (speakers, expected) in [(STEREO, stereo), (MONO, mono), (THREE_FRONTS, three)] {
                let mut content = stereo;
                update_channels(tag, &mut content, |_| speakers);
                assert_eq!(content, expected, "descriptor {tag:#x}");
            }
        }
    }
}
