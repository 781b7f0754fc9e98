//! Files in which each row belongs to one named signal.

use hivesync_recording::text::Hints;

use crate::{play, play_with, six_rows};

#[test]
fn each_name_becomes_a_field_that_keeps_its_last_value() {
    let text =
        "time,Key,Value\n0,/arm,1.5\n0,/mode,idle\n0.1,/ready,true\n0.1,/arm,2\n0.2,/arm,3\n";
    let played = play(text);
    assert_eq!(played.names(), ["/arm", "/ready"]);
    assert_eq!(played.rows(), ["1.5,false", "2,true", "3,true"]);
    assert_eq!(played.due_ms(), [0, 100, 200]);
    played.says("skipping the text of \"/mode\"");
}

#[test]
fn a_signal_that_comes_twice_at_one_time_loses_neither_value() {
    let played = play("time,signal_name,value\n0,a,1\n0,b,2\n0,a,3\n0.5,b,4\n");
    assert_eq!(played.rows(), ["1,2", "3,2", "3,4"]);
}

#[test]
fn names_that_take_turns_get_a_field_for_each_column() {
    let text = "time,joint,q,dq\n0,hip,1,2\n0,knee,3,4\n0.1,hip,5,6\n0.1,knee,7,8\n";
    let played = play(text);
    assert_eq!(played.names(), ["hip.q", "hip.dq", "knee.q", "knee.dq"]);
    assert_eq!(played.rows(), ["1,2,3,4", "5,6,7,8"]);
    played.says("--skip 2");
    let plain = play_with(text, &Hints { skip: vec!["2".into()], ..Hints::default() });
    assert_eq!((plain.names(), plain.messages.len()), (vec!["q", "dq"], 4));
}

#[test]
fn a_state_or_a_single_name_leaves_the_table_as_it_is() {
    for text in [
        "time,mode_name,value\n0,idle,1\n0.1,run,2\n0.2,idle,3\n0.3,run,4\n",
        "time,sensor,value\n0,left,1\n0.1,left,2\n0.2,left,3\n0.3,left,4\n",
    ] {
        let played = play(text);
        assert_eq!((played.names(), played.messages.len()), (vec!["value"], 4));
    }
}

#[test]
fn an_id_names_signals_only_if_it_repeats() {
    let with_ids =
        |ids| play(&six_rows("time,id,value", |row| format!("0.{row},m{},1", row % ids)));
    assert_eq!(with_ids(2).names(), ["m0", "m1"]);
    assert_eq!(with_ids(6).names(), ["value"]);
}
