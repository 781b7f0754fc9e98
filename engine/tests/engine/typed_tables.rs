//! Tables that are written and read as structs.

use hivesync::data::{DataType, Datum, EnumType, Pose, Schema, StructType};
use hivesync::{Data, Error, FieldSpec};
use hivesync_testkit::{PATIENCE, TestHive};

use crate::assert_refused;

#[derive(Data, Debug, Clone, Copy, PartialEq)]
enum Mode {
    Idle = 1,
    HomingDone = 5,
}

#[derive(Data, Debug, Clone, PartialEq)]
struct Found {
    #[max_len = 8]
    label: String,
    #[resolution = 0.5]
    score: f32,
}

#[derive(Data, Debug, Clone, PartialEq)]
struct State {
    /// From the shoulder on.
    #[unit = "rad"]
    angles: [f64; 2],
    mode: Mode,
    small: i8,
    #[max_len = 4000]
    status: String,
    tool: Pose,
    #[max_len = 100]
    found: Vec<Found>,
    #[max_len = 3]
    raw: Vec<u8>,
}

fn state() -> State {
    State {
        angles: [0.25, -1.0],
        mode: Mode::HomingDone,
        small: -3,
        status: "größer".into(),
        tool: Pose::default(),
        found: vec![Found { label: "cup".into(), score: 1.1 }],
        raw: vec![0, 255],
    }
}

#[test]
fn a_struct_comes_back_whole_and_describes_itself() {
    let node = TestHive::new();
    let node = node.join("node");
    let mut reader = node.reader::<State>("t").unwrap();
    assert!(matches!(reader.latest(), Err(Error::NoTick { .. })));
    let mut writer = node.writer::<State>("t").unwrap();
    let mut value = state();
    for count in [1, 100, 0, 7] {
        value.found = vec![state().found[0].clone(); count];
        value.status = "é".repeat(20 * count);
        writer.write_at(&value, 5).unwrap();
        let latest = reader.latest().unwrap();
        assert_eq!((&latest.value, latest.time_ns(), latest.is_exact()), (&value, 5, true));
        let next = reader.next(PATIENCE).unwrap();
        assert!(next.found.iter().all(|it| it.score == 1.0) && !next.is_exact());
        assert_eq!((&next.status, next.found.len()), (&value.status, count));
    }
    let row = node.watch("t").unwrap().snapshot().unwrap().to_row();
    let angles = row.get("angles").unwrap().spec();
    assert_eq!((angles.unit(), angles.description()), (Some("rad"), Some("From the shoulder on.")));
    let text = |name| row.get(name).unwrap().to_datum().unwrap().to_string();
    assert_eq!(
        [text("mode"), text("tool.orientation.w"), text("raw")],
        ["HomingDone", "1", "[0,255]"]
    );
}

#[test]
fn a_tick_costs_only_what_has_changed() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut writer = node.writer::<State>("t").unwrap();
    let mut value = State { status: "x".repeat(4000), ..state() };
    writer.write(&value).unwrap();
    let mut reader = node.watch("t").unwrap();
    reader.next(PATIENCE).unwrap();
    value.small += 1;
    writer.write(&value).unwrap();
    let tick = reader.next(PATIENCE).unwrap();
    assert_eq!(tick.changed().collect::<Vec<_>>(), [2]);
    assert!(tick.frame_bytes() < 20, "{}", tick.frame_bytes());
}

#[test]
fn fields_match_by_name_and_a_mismatch_names_both_sides() {
    #[derive(Data, Debug, PartialEq)]
    enum Renumbered {
        #[hivesync(name = "HOMING_DONE")]
        Done,
    }
    #[derive(Data, Debug, PartialEq)]
    struct Fewer {
        #[hivesync(default = 7)]
        absent: u16,
        mode: Renumbered,
        status: String,
    }
    #[derive(Data, Debug)]
    struct OtherType {
        small: u8,
    }
    #[derive(Data, Debug)]
    struct OtherUnit {
        #[unit = "deg"]
        angles: [f64; 2],
    }
    #[derive(Data, Debug)]
    struct More {
        absent: f32,
    }
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut early = node.reader::<OtherType>("t").unwrap();
    let mut writer = node.writer::<State>("t").unwrap();
    writer.write(&state()).unwrap();
    let mut fewer = node.reader::<Fewer>("t").unwrap();
    assert_eq!(
        fewer.latest().unwrap().value,
        Fewer { absent: 7, mode: Renumbered::Done, status: state().status }
    );
    assert_refused(early.latest(), &["\"t\"", "\"small\" is i8", "declares u8"]);
    assert_refused(node.reader::<OtherType>("t"), &["\"small\" is i8", "declares u8"]);
    assert_refused(node.reader::<OtherUnit>("t"), &["f64[2] in rad", "f64[2] in deg"]);
    assert_refused(node.reader::<More>("t"), &["\"absent\" as f32", "give it a default"]);
    writer.write(&State { mode: Mode::Idle, ..state() }).unwrap();
    assert_refused(fewer.latest(), &["\"mode\"", "Idle is not a value of enum(HOMING_DONE)"]);
    assert_refused(
        node.watch("t").unwrap().field::<i32>("mode"),
        &["enum(Idle=1|HomingDone=5), not i32"],
    );

    // Readers go on when a new writer has the fields that they need.
    drop(writer);
    node.writer::<OtherType>("t").unwrap().write(&OtherType { small: 9 }).unwrap();
    assert_eq!(early.latest().unwrap().small, 9);
}

#[test]
fn a_value_that_does_not_fit_changes_nothing() {
    #[derive(Data)]
    struct Unbounded {
        name: String,
    }
    let hive = TestHive::new();
    let node = hive.join("node");
    assert_refused(node.writer::<Unbounded>("t"), &["\"name\"", "max_len"]);
    let mut writer = node.writer::<State>("t").unwrap();
    writer.write(&state()).unwrap();
    let long_label = vec![Found { label: "saucepans".into(), score: 0.0 }];
    let wrong = State { small: 1, found: long_label, ..state() };
    assert_refused(writer.write(&wrong), &["\"found.label\"", "9 bytes", "max_len of 8"]);
    let mut reader = node.reader::<State>("t").unwrap();
    assert_eq!((reader.latest().unwrap().value, reader.latest().unwrap().tick()), (state(), 1));
    writer.write(&state()).unwrap();
    assert_eq!(reader.latest().unwrap().value, state());

    drop(writer);
    let mut table = node.table("t").keep_fields().create().unwrap();
    assert_refused(table.set_datum("mode", &"Flying".into()), &["\"Flying\" is not a value"]);
    assert_refused(table.set_datum("small", &200.into()), &["200", "i8"]);
    assert_refused(
        table.set_datum("angles", &vec![Datum::from(9.0), "x".into()].into()),
        &["\"x\""],
    );
    table.commit().unwrap();
    assert_eq!(reader.latest().unwrap().value, state());
}

#[test]
fn an_enum_with_no_zero_starts_at_its_first_variant_and_deep_types_are_refused() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let gear = || EnumType::new([("Low", 3), ("High", 4)]);
    let mut table = node.table("t").fields([FieldSpec::of("a", gear())]).create().unwrap();
    table.add_fields([FieldSpec::of("b", gear()).array(2)]).unwrap();
    let text = |name| table.get(name).unwrap().to_datum().unwrap().to_string();
    assert_eq!([text("a"), text("b")], ["Low", "[Low,Low]"]);
    let deep = (0..33).fold(DataType::from(gear()), |element, _| element.array(1));
    assert_refused(table.add_fields([FieldSpec::of("c", deep)]), &["32 levels"]);
}

#[test]
fn a_type_may_reach_each_limit_of_size_and_not_pass_it() {
    let hive = TestHive::new();
    let mut table = hive.join("node").table("t").create().unwrap();
    let variants =
        |count: i32| EnumType::new((0..count).map(|number| (format!("V{number}"), number)));
    assert_refused(table.add_fields([FieldSpec::of("a", variants(1025))]), &["1,024"]);
    table.add_fields([FieldSpec::of("a", variants(1024))]).unwrap();

    let members = |count| {
        let members = (0..count).map(|index| FieldSpec::f32(format!("m{index}")));
        DataType::from(StructType::new("Wide", members))
    };
    assert!(Schema::of(&members(16_385)).unwrap_err().to_string().contains("16,384"));
    assert_eq!(Schema::of(&members(16_000)).unwrap().data_type().unwrap().fields().len(), 16_000);

    let schema = |len| Schema::new("robot.Map", "protobuf", vec![0; len]);
    assert!(schema((1 << 20) + 1).unwrap_err().to_string().contains("1048576"));
    assert_eq!(schema(1 << 20).unwrap().definition().len(), 1 << 20);
    assert_eq!(table.fields().len(), 1);
}
