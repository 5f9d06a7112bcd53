//! `--tracks`: which audio tracks are filtered.

/// Languages with more than one code in use: ISO 639-1, and the two forms of 639-2.
const SAME_LANGUAGES: &str = "sq alb sqi,hy arm hye,eu baq eus,my bur mya,zh chi zho,cs cze ces,nl dut nld,fr fre fra,\
    ka geo kat,de ger deu,el gre ell,is ice isl,mk mac mkd,mi mao mri,ms may msa,fa per fas,ro rum ron,sk slo slk,\
    bo tib bod,cy wel cym,en eng,es spa,it ita,pt por,ru rus,ja jpn,ko kor,pl pol,sv swe,da dan,no nor,fi fin,\
    hu hun,tr tur,ar ara,he heb,hi hin,uk ukr,th tha,vi vie,id ind,bg bul,hr hrv,sr srp,sl slv,ca cat,ga gle";

#[derive(Clone, Default, clap::Args)]
pub struct TrackChoice {
    /// The audio tracks to filter, by number (the first audio track is 1) or language, such as 1,fra [default: all]
    #[arg(long, value_name = "TRACKS", value_delimiter = ',', value_parser = parse_track)]
    tracks: Vec<Track>,
}

#[derive(Clone, Debug)]
enum Track {
    Number(usize),
    Language(String),
}

fn parse_track(text: &str) -> Result<Track, &'static str> {
    match text.parse() {
        Ok(0) => Err("the first audio track is 1"),
        Ok(number) => Ok(Track::Number(number)),
        Err(_) if (2..=3).contains(&text.len()) => Ok(Track::Language(text.to_lowercase())),
        Err(_) => Err("must be a number, or a language's code such as eng"),
    }
}

pub fn is_same_language(a: &str, b: &str) -> bool {
    let names = |codes: &str, code: &str| codes.split(' ').any(|own| own.eq_ignore_ascii_case(code));
    a.eq_ignore_ascii_case(b) || SAME_LANGUAGES.split(',').any(|codes| names(codes, a) && names(codes, b))
}

impl TrackChoice {
    pub fn is_all(&self) -> bool {
        self.tracks.is_empty()
    }

    pub fn includes(&self, number: usize, language: Option<&str>) -> bool {
        let names_it = |track: &Track| match track {
            Track::Number(wanted) => *wanted == number,
            Track::Language(wanted) => is_same_language(wanted, language.unwrap_or("und")),
        };
        self.is_all() || self.tracks.iter().any(names_it)
    }
}
