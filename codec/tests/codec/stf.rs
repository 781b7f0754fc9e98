use std::borrow::Cow;
use std::collections::BTreeMap;

use hivesync_codec::Error;
use hivesync_codec::stf::{self, Codebook, Compression, Dual, Embedding, Limits, Term};
use serde::{Deserialize, Serialize};

const ID: &str = "01010101-0101-0101-0101-010101010101";

fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "").replace("ID", &"01".repeat(16));
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

#[test]
fn every_tag_has_its_documented_bytes_and_json() {
    // The flag says whether the JSON leads back to the same tag.
    for (bytes, json, returns) in [
        ("14 03 00 01 02", "[null,true,false]", true),
        ("14 03 03 80 04 00000080 05 FFFFFFFF7FFFFFFF", "[-128,128,-2147483649]", true),
        ("FE 0000 08 FFFFFFFFFFFFFFFF", "18446744073709551615", true),
        ("06 3DCCCCCD", "0.1", false),
        ("07 FFF0000000000000", r#"{"$float":"-inf"}"#, true),
        ("0D 3F000000 FE", r#"{"$dual":[0.5,-0.02]}"#, true),
        ("0E 3F000000 41000000", r#"{"$dual":[0.5,8.0]}"#, true),
        ("0F 3FB999999999999A 0000000000000000", r#"{"$dual":[0.1,0.0]}"#, true),
        ("15 01 10 02 6869", r#"["hi"]"#, false),
        ("12 02 00FF", r#"{"$binary":"AP8="}"#, true),
        ("16 01 13 01 61 13 02 C3A9", r#"{"a":"é"}"#, true),
        ("16 01 03 01 00", r#"{"$map":[[1,null]]}"#, true),
        ("16 01 13 04 246D6170 00", r#"{"$map":[["$map",null]]}"#, true),
        (
            "20 01 6E 01 68 00 00",
            r#"{"$address":{"node":"n","hive":"h","specialist":"","instance":""}}"#,
            true,
        ),
        (
            "21 ID 0D 3F800000 00 01 01 00",
            r#"{"$belief":{"id":"ID","confidence":[1.0,0.0],"content":true,"sources":[null]}}"#,
            true,
        ),
        (
            "22 ID 0D 40A00000 32 03 09 00",
            r#"{"$goal":{"id":"ID","priority":[5.0,0.5],"deadline_ns":9,"content":null}}"#,
            true,
        ),
        (
            "23 ID 02 0D 00000000 00",
            r#"{"$intention":{"goal":"ID","plan":false,"status":[0.0,0.0]}}"#,
            true,
        ),
        ("24 01 01 61 0000000000000007", r#"{"$vector_clock":[["a",7]]}"#, true),
        ("25 03 01", r#"{"$crdt_delta":[3,true]}"#, true),
        ("30 00000009 0002", r#"{"$pattern":{"codebook":9,"code":2,"slots":[]}}"#, true),
        ("31 3F000000 02 7F 81", r#"{"$embedding":{"scale":0.5,"steps":[127,-127]}}"#, true),
        ("32 00000009 0002 01 00", r#"{"$pattern":{"codebook":9,"code":2,"slots":[null]}}"#, true),
        ("F0 02 01 02 10 01", r#"{"$compressed":["lz4",true]}"#, true),
        ("FE 0007 01 00", r#"{"$extension":[7,"AA=="]}"#, true),
    ] {
        let (bytes, json) = (hex(bytes), json.replace("ID", ID));
        let term = Term::parse(&bytes).unwrap();
        assert_eq!(
            (term.to_bytes().unwrap(), term.to_json().unwrap()),
            (bytes.clone(), json.clone())
        );
        assert_eq!(
            Term::from_json(json.as_bytes()).unwrap().to_bytes().unwrap() == bytes,
            returns,
            "{json}"
        );
        (0..bytes.len()).for_each(|len| {
            assert!(matches!(Term::parse(&bytes[..len]), Err(Error::Truncated { .. })), "{json}")
        });
    }
}

#[test]
fn other_spellings_are_read_and_bad_ones_refused() {
    let dual = Ok(Term::Dual(Dual { value: 0.5, rate: 0.25 }));
    for bytes in ["D0 3FE0000000000000 3FD0000000000000", "D1 3F000000 3E800000", "D2 3F000000 19"]
    {
        assert_eq!(Term::parse(&hex(bytes)), dual);
    }
    assert_eq!(
        Term::parse(&hex("23 ID 00 03 02")).unwrap().to_bytes().unwrap(),
        hex("23 ID 00 0D 40000000 00")
    );
    let long = Term::Atom("a".repeat(300).into());
    assert_eq!(
        (&long.to_bytes().unwrap()[..3], Term::parse(&long.to_bytes().unwrap()).unwrap()),
        (&[0x11, 1, 44][..], long)
    );
    assert_eq!(Term::Binary(vec![0; 300].into()).to_bytes().unwrap()[..3], [0x12, 0x82, 44]);
    for (bytes, problem) in [
        ("FF", "INVALID"),
        ("08", "0x08"),
        ("13 01 FF", "UTF-8"),
        ("00 00", "follow"),
        ("14 80 00", "padded"),
        ("23 ID 00 00", "number"),
    ] {
        assert!(Term::parse(&hex(bytes)).unwrap_err().to_string().contains(problem), "{bytes}");
    }
    let mut out = vec![1];
    assert!(
        Term::List(vec![Term::Atom("a".repeat(65_536).into())]).write(&mut out).is_err()
            && out == [1]
    );
}

#[test]
fn parsing_copies_nothing_and_keeps_to_its_limits() {
    let bytes = hex("14 01 13 02 6869");
    let Ok(Term::List(terms)) = Term::parse(&bytes) else { panic!() };
    assert!(
        matches!(terms[0], Term::String(Cow::Borrowed(text)) if text.as_ptr() == bytes[4..].as_ptr())
    );

    let too_large = |result: Result<Term<'_>, Error>| matches!(result, Err(Error::TooLarge { .. }));
    let nested = |depth: usize| [[0x14, 1].repeat(depth - 1), vec![0]].concat();
    assert!(
        Term::parse(&nested(32)).is_ok()
            && too_large(Term::parse(&nested(33)))
            && too_large(Term::parse(&nested(1 << 20)))
    );
    assert!(too_large(Term::parse(&[hex("14 8FFFFFFF7F"), vec![0; 1 << 21]].concat())));
    let mut limits = Limits::default();
    limits.max_bytes = 150_000;
    for method in [Compression::Zstd, Compression::Lz4] {
        let bomb = Term::Compressed(method, Term::Binary(vec![0; 100_000].into()).into());
        let (one, two) =
            (bomb.to_bytes().unwrap(), Term::List(vec![bomb.clone(); 2]).to_bytes().unwrap());
        assert!(
            one.len() < 1000
                && Term::parse_within(&one, limits) == Ok(bomb)
                && too_large(Term::parse_within(&two, limits))
        );
        // It declares 1 byte, and has 100,004.
        let lie = [&one[..2], &[1], &one[5..]].concat();
        assert!(Term::parse(&lie).unwrap_err().to_string().contains("declared length"));
    }
}

#[test]
fn rust_values_cross_through_serde() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Motion {
        Stop,
        Turn(f32),
        Go(i8, u64),
        Follow { name: String },
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Order<'a> {
        label: &'a str,
        motions: Vec<Motion>,
        limits: BTreeMap<u16, Option<(char, bool)>>,
        speed: Dual,
    }
    let order = Order {
        label: "borrowed",
        motions: vec![
            Motion::Stop,
            Motion::Turn(0.1),
            Motion::Go(-1, u64::MAX),
            Motion::Follow { name: "é".into() },
        ],
        limits: [(1, None), (300, Some(('x', true)))].into(),
        speed: Dual { value: f64::INFINITY, rate: 0.25 },
    };
    let bytes = stf::to_bytes(&order).unwrap();
    assert!(bytes.ends_with(&hex("0D 7F800000 19")));
    assert_eq!(stf::from_bytes(&bytes), Ok(order));
    let compressed =
        Term::Compressed(Compression::Lz4, stf::to_term(&Motion::Stop).unwrap().into());
    assert_eq!(stf::from_term(compressed), Ok(Motion::Stop));
    assert!(stf::from_bytes::<u8>(&hex("04 00000100")).unwrap_err().to_string().contains("256"));
}

#[test]
fn a_codebook_fills_and_finds_its_patterns_and_refuses_anothers() {
    let patterns = [(1, "Goal: complete {task} by {deadline}"), (2, "All {{systems}} are nominal")];
    let codebook = Codebook::new(patterns).unwrap();
    assert_eq!(Codebook::new(patterns.into_iter().rev()), Codebook::new(codebook.patterns()));
    let filled = codebook.fill(1, vec!["docking".into(), Term::Int(1800)]).unwrap();
    assert_eq!(codebook.expand(&filled).unwrap(), "Goal: complete docking by 1800");
    for (text, len) in
        [("All {systems} are nominal", 7), ("Goal: complete a by b by c", 19), ("Goal: none", 12)]
    {
        let term = codebook.abbreviate(text);
        assert_eq!(
            (codebook.expand(&term).unwrap().as_str(), term.to_bytes().unwrap().len()),
            (text, len)
        );
    }
    let other = Codebook::new([(1, "Goal: abandon {task} by {deadline}")]).unwrap();
    let Err(Error::CodebookMismatch { theirs, ours, .. }) = other.expand(&filled) else {
        panic!("another codebook has expanded it");
    };
    assert_eq!([theirs, ours], [codebook.hash(), other.hash()]);
    assert!(codebook.fill(1, vec![]).is_err() && codebook.fill(3, vec![]).is_err());
    assert!(
        [&[(1, "{")][..], &[(1, "a}b}")], &[(1, "a"), (1, "b")]]
            .iter()
            .all(|bad| Codebook::new(bad.iter().copied()).is_err())
    );
}

#[test]
fn an_embedding_is_within_half_a_step() {
    let vector: Vec<f32> = (0..384).map(|index| (index as f32).sin() * 3.0).collect();
    let embedding = Embedding::quantise(&vector).unwrap();
    assert!(embedding.elements().zip(&vector).all(|(got, sent)| (got - sent).abs() <= 3.0 / 253.0));
    assert_eq!(Term::Embedding(embedding.into()).to_bytes().unwrap().len(), 384 + 7);
    assert!(
        Embedding::quantise(&[0.0]).unwrap().elements().eq([0.0])
            && Embedding::quantise(&[f32::NAN]).is_err()
    );
}

#[test]
fn a_codebook_learns_the_words_that_vary_and_generalises_to_new_ones() {
    let examples = ["rover", "drone", "base"]
        .map(|peer| format!("the link to {peer} is down for 3.5 s {{x}}"));
    let codebook =
        stf::Codebook::learn(examples.iter().map(String::as_str).chain(["seen only once"]));
    assert_eq!(Vec::from_iter(codebook.patterns()), [(0, "the link to {} is down for {} s {{x}}")]);
    assert_eq!(codebook, stf::Codebook::learn(examples.iter().rev().map(String::as_str)));
    let term = codebook.abbreviate("the link to the moon is down for 12 s {x}");
    assert_eq!(term, codebook.fill(0, vec!["the moon".into(), "12".into()]).unwrap());
}

#[test]
fn whatever_a_codebook_has_learned_it_gives_back_the_exact_text_and_never_more_bytes() {
    let pieces = [
        "move ",
        "left",
        "right",
        " 10",
        " cm",
        "{",
        "}",
        "{}",
        "é",
        "\0",
        "\r\n",
        ".",
        ":",
        " ",
        "the gripper is open ",
    ];
    let mut random = fastrand::Rng::with_seed(1);
    let mut abbreviated = 0;
    for round in 0..200 {
        let longest = if round % 20 == 0 { 400 } else { 9 };
        let mut text = || -> String {
            (0..random.usize(..longest)).map(|_| *random.choice(&pieces).unwrap()).collect()
        };
        let texts: Vec<_> = (0..120).map(|_| text()).collect();
        let codebook =
            stf::Codebook::learn(texts[..60].iter().chain(&texts[..5]).map(String::as_str));
        for text in &texts {
            let bytes = codebook.abbreviate(text).to_bytes().unwrap();
            assert_eq!(codebook.expand(&Term::parse(&bytes).unwrap()).unwrap(), *text);
            let plain = Term::from(text.as_str()).to_bytes().unwrap();
            assert!(bytes.len() <= plain.len());
            abbreviated += usize::from(bytes.len() < plain.len());
        }
    }
    assert!(abbreviated > 2000, "{abbreviated}");
}
