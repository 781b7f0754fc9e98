//! The types of a CSV file that `record` has written.

use std::fs;

use hivesync::{FieldSpec, FieldType};
use hivesync_recording::text::{Hints, Needs};

use crate::{Played, play, play_file};

const CSV: &str = "tick,time,x,n[0],n[1],note\n1,0.5,0.1,3,4,\"7\"\n2,0.6,0.2,5,6,\"8\"\n";
const METADATA: &str = r#"{"hivesync:fields": [
    {"name": "x", "type": "f64", "unit": "m"},
    {"name": "n", "type": "u8[2]"},
    {"name": "note", "type": "text(8)"}
]}"#;

fn play_beside(csv: &str, metadata: &str, hints: &Hints) -> Played {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.csv");
    fs::write(&path, csv).unwrap();
    fs::write(folder.path().join("run.csv-metadata.json"), metadata).unwrap();
    play_file(&path, hints, Needs::default()).unwrap()
}

fn types(played: &Played) -> Vec<FieldType> {
    played.fields().iter().map(FieldSpec::field_type).collect()
}

#[test]
fn the_metadata_gives_types_arrays_and_units() {
    let played = play_beside(CSV, METADATA, &Hints::default());
    assert_eq!(
        (played.names(), types(&played)),
        (vec!["x", "n"], vec![FieldType::F64, FieldType::U8])
    );
    assert_eq!((played.fields()[0].unit(), played.fields()[1].array_len()), (Some("m"), Some(2)));
    assert_eq!(played.rows(), ["0.1,3,4", "0.2,5,6"]);
}

#[test]
fn an_array_with_a_skipped_column_becomes_single_values() {
    let played =
        play_beside(CSV, METADATA, &Hints { skip: vec!["n[0]".into()], ..Hints::default() });
    assert_eq!(played.names(), ["x", "n[1]"]);
    assert_eq!(types(&played), [FieldType::F64, FieldType::U8]);
}

#[test]
fn metadata_that_does_not_fit_is_ignored_with_a_notice() {
    for (csv, metadata, reason) in [
        (CSV.replace(",x,", ",y,"), METADATA.into(), "other columns"),
        (CSV.replace(",5,", ",500,"), METADATA.into(), "\"500\" in line 3 is no u8"),
        (CSV.into(), METADATA.replace("f64", "f65"), "unknown type"),
        (CSV.into(), METADATA[..60].to_owned(), "damaged"),
    ] {
        let played = play_beside(&csv, &metadata, &Hints::default());
        played.says(reason);
        assert_eq!(types(&played), [FieldType::F32; 4]);
    }
}

#[test]
fn without_metadata_the_digits_decide_and_a_doubt_is_named() {
    let played = play("tick,time,exact,short,long\n1,0,0.5,0.1,0.100000001\n");
    assert_eq!(types(&played), [FieldType::F32, FieldType::F32, FieldType::F64]);
    played.says("taking \"short\" for f32");
}

#[test]
fn a_large_f32_keeps_its_digits() {
    let played = play("time,x\n0,0.5\n0.1,2147483648\n");
    assert_eq!((types(&played), &*played.rows()[1]), (vec![FieldType::F32], "2147483648"));
}
