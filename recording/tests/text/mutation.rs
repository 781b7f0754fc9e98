//! Damaged text is refused or played to its end, and never causes a panic.

use fastrand::Rng;
use hivesync_recording::text::{Hints, Needs, Separator, TimeUnit};

use crate::try_play;

const ORIGINALS: &[&str] = &[
    "time,x,ok\n0,1.5,true\n0.1,-2e3,false\n0.2,,true\n",
    "Zeit [ms];x;ö\n0;1,5;1.234,5\n10;2,5;3\n;;\n20;NA;4\n",
    "# stamp a [m s] b\n1760000000.1 1 2\n1760000000.2 3 4\n1760000900.2 3 4\n",
    "stamp.sec,stamp.nanosec,x\n5,0,1\n5,500000000,2\n6,0,3\n",
    "1760000000,0,base,1\n1760000000,500000000,base,2\n1760000001,0,base,3\n",
    "Date,Time,x\n01/02/2028,23:59:59.5,1\n13/02/2028,00:00:00.5,2\n",
    "timestamp,time_utc_usec,x\n7000000,0,1\n7004000,1760000000000000,2\n7008000,0,3\n",
    "Rig\n50\n,,hip,,knee,\nFrame,Sub Frame,X,Y,X,Y\n,,mm,mm,mm,mm\n1,0,1,2,3,4\n2,0,5,6,7,8\n",
    "Frame,Time,tip,\n,,X,Y\n1,0.0,1,2\n2,0.1,3,4\n",
    "time,Name,Value\n0,a,1\n0,\"b\",[1; 2]\n0.1,a,3\n0.1,c,true\n",
    "time,joint,q,dq\n0,hip,1,2\n0,knee,3,4\n0.1,hip,5,6\n0.1,knee,7,8\n",
    "tick,time,x,note\n1,0,0.1,\"two\nlines\"\n,,,\n3,0.5,1073741824,\"\"\"\"\n",
    "time\tx\n20280304050607\t1\n20280304050608\t2\n",
];

const PIECES: &[&str] = &[
    ",",
    ";",
    "\t",
    " ",
    "|",
    "\n",
    "\r",
    "\"",
    "[",
    "]",
    "(",
    "#",
    ".",
    ":",
    "-",
    "+",
    "e",
    "0",
    "µ",
    "İ",
    "\u{FEFF}",
    "\0",
    "NaN",
    "inf",
    "1e308",
    "E+18",
    "time",
    "_ns",
    "9223372036854775807",
    "-9223372036",
    "9223372036",
    "2262-04-11",
    "Sample rate: 0.000000000001 Hz\n",
];

fn mutate(rng: &mut Rng, bytes: &mut Vec<u8>) {
    let start = rng.usize(..=bytes.len());
    let end = bytes.len().min(start + rng.usize(..12));
    let (replaced, new) = match rng.u8(..8) {
        0 => (start..end, Vec::new()),
        1 => (start..start, vec![rng.u8(..)]),
        2 => (start..start, bytes[start..end].repeat(rng.usize(1..5))),
        3 => (start..start, ORIGINALS[rng.usize(..ORIGINALS.len())].into()),
        4 => (start..end, PIECES[rng.usize(..PIECES.len())].into()),
        _ => (start..start, PIECES[rng.usize(..PIECES.len())].into()),
    };
    bytes.splice(replaced, new);
}

fn random_hints(rng: &mut Rng) -> Hints {
    let mut hints = Hints::default();
    match rng.u8(..12) {
        0 => hints.header = Some(rng.u64(..6)),
        1 => hints.header = Some(u64::MAX),
        2 => hints.time = Some(rng.u8(..4).to_string()),
        3 => hints.time = Some(format!("{}+{}", rng.u8(1..4), rng.u8(1..4))),
        4 => hints.skip = vec![rng.u8(1..4).to_string()],
        5 => hints.separator = rng.choice([Separator::Space, Separator::Comma, Separator::Tab]),
        6 => hints.time_unit = rng.choice([TimeUnit::Hour, TimeUnit::Nanosecond]),
        _ => {}
    }
    hints
}

/// `HIVESYNC_TEST_MUTATIONS` sets how many seeds are tried.
#[test]
fn damaged_text_is_refused_or_played_to_its_end() {
    let seeds = std::env::var("HIVESYNC_TEST_MUTATIONS").map_or(10_000, |it| it.parse().unwrap());
    let mut accepted = 0;
    for seed in 0..seeds {
        let mut rng = Rng::with_seed(seed);
        let mut bytes = Vec::from(ORIGINALS[rng.usize(..ORIGINALS.len())]);
        for _ in 0..rng.u8(1..5) {
            mutate(&mut rng, &mut bytes);
        }
        let hints = random_hints(&mut rng);
        let needs = Needs { rate: (rng.u8(..4) == 0).then_some(100.0), f32: rng.u8(..8) == 0 };
        let Ok(is_accepted) = std::panic::catch_unwind(|| try_play(&bytes, &hints, needs).is_ok())
        else {
            panic!("seed {seed}, {hints:?}, {needs:?}: {:?}", String::from_utf8_lossy(&bytes));
        };
        accepted += u64::from(is_accepted);
    }
    assert!((seeds / 10..seeds * 9 / 10).contains(&accepted), "{accepted} were accepted");
}
