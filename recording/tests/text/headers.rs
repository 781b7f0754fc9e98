//! Separators, and headers of several lines.

use hivesync_recording::text::Hints;

use crate::{assert_refused, at_rate, every_ms, play, six_rows, try_play};

#[test]
fn repeated_names_are_told_apart_by_the_lines_above() {
    let header = "Format,3,Take,walk\n\n\
        ,Type,Body,Body,Body,Body\n\
        ,Name,arm,arm,arm,arm\n\
        ,ID,a7,a7,a7,a7\n\
        ,,Rotation,Rotation,Position,Position\n\
        Frame,Time (Seconds),X,Y,X,Y";
    let played = play(&six_rows(header, |row| format!("{row},0.0{row},1,2,3,4")));
    assert_eq!(
        played.names(),
        ["Frame", "arm.Rotation.X", "arm.Rotation.Y", "arm.Position.X", "arm.Position.Y"]
    );
    assert_eq!((played.due_ms(), &*played.rows()[5]), (every_ms(10), "5,1,2,3,4"));
}

#[test]
fn an_empty_line_may_follow_the_names_of_the_bodies() {
    let played = play(&six_rows(",hip,knee\n\nTime,X,X", |row| format!("0.{row},1,2")));
    assert_eq!(played.names(), ["hip.X", "knee.X"]);
}

#[test]
fn units_with_none_for_the_time_are_not_taken_for_the_names() {
    for units in [",-,-", ",ft,psi"] {
        let header = format!("time,depth,load\n{units}");
        let played = play(&six_rows(&header, |row| format!("0.{row},1,2")));
        assert_eq!(played.names(), ["depth", "load"], "{units}");
    }
}

#[test]
fn repeated_names_under_a_mere_title_are_refused() {
    assert_refused("Walk 3\ntime,x,x\n0,1,2\n", &["line 2, column 3", "already", "--skip 3"]);
}

#[test]
fn a_row_of_units_is_not_taken_for_the_names() {
    let header = "Markers\n50\n,,hip,,knee,\nFrame,Sub Frame,X,Y,X,Y\n,,mm,mm,deg/s,deg/s";
    let text = six_rows(header, |row| format!("{row},0,1,2,3,4"));
    let names = ["Frame", "Sub Frame", "hip.X", "hip.Y", "knee.X", "knee.Y"];
    let played = play(&text);
    assert_eq!((played.names(), played.due_ms()), (names.to_vec(), every_ms(20)));
    let hints = Hints { header: Some(4), ..Hints::default() };
    let given = try_play(&text, &hints, at_rate(10.0)).unwrap();
    assert_eq!((given.names(), given.due_ms()), (names.to_vec(), every_ms(100)));

    let timeless = "ax,ay,heat\nm/s^2,m/s^2,degC\n1,2,3\n";
    let played = try_play(timeless, &Hints::default(), at_rate(1.0)).unwrap();
    assert_eq!(played.names(), ["ax", "ay", "heat"]);
}

#[test]
fn the_time_may_be_named_a_line_above_the_other_columns() {
    let header = "Frame#\tTime\theel\t\ttoe\t\n\t\tX1\tY1\tX2\tY2\n";
    let played = play(&six_rows(header, |row| format!("{row}\t0.{row}\t1\t2\t3\t4\t")));
    assert_eq!(played.names(), ["Frame#", "X1", "Y1", "X2", "Y2"]);
    assert_eq!(played.due_ms(), every_ms(100));
}

#[test]
fn a_list_in_one_cell_does_not_decide_the_separator() {
    for list in
        ["[1; 2; 3; 4]", "[1, 2, 3]", "[[1, 2], [3, 4]]", "(1; 2; 3; 4)", "1|2|4", "1 2 3 4"]
    {
        let played = play(&six_rows("time,list,x", |row| format!("0.{row},{list},{row}")));
        assert_eq!((played.names(), played.due_ms()), (vec!["x"], every_ms(100)), "{list}");
        played.says("skipping the text of \"list\"");
    }
}

#[test]
fn a_title_with_commas_does_not_decide_the_separator() {
    let played = play(&six_rows("Place, Time, Weather\ntime;x", |row| format!("0,{row};2,5")));
    assert_eq!((played.due_ms(), &*played.rows()[0]), (every_ms(100), "2.5"));
}
