//! Types and values of every shape, and damaged schemas, CDR and parameters.

use hivesync::data::{
    DataType, Datum, EnumType, FieldSpec, FieldType, Plan, Schema, StructType, cdr,
};
use hivesync::dynamic::{Fields, Row};
use hivesync::params::{ParamFile, ParamInfo};
use hivesync::{Value, limits};
use hivesync_codec::document::Document;
use hivesync_codec::param::ParamMessage;
use hivesync_codec::publisher::PublisherRecord;
use hivesync_codec::table::{Catalog, Encoding};

use super::Script;

fn any_struct(script: &mut Script<'_>, depth: usize) -> DataType {
    let member = |index| {
        let member = FieldSpec::of(format!("m{index}"), any_type(script, depth));
        member
            .with_unit(["", "m/s"][script.below(2)])
            .with_description(["", "A\n# b"][script.below(2)])
    };
    let members: Vec<_> = (0..=depth).map(member).collect();
    StructType::new(["A", "pkg/msg/B"][script.below(2)], members).into()
}

fn any_type(script: &mut Script<'_>, depth: usize) -> DataType {
    let len = 1 + script.below(5);
    match script.below(if depth == 0 { 5 } else { 9 }) {
        0 | 1 => FieldType::ALL[script.below(FieldType::ALL.len())].into(),
        2 => EnumType::new([("Low", [0, -7][script.below(2)]), ("High", 200)]).into(),
        3 => DataType::Text(Some(4 * len)),
        4 => DataType::Bytes(Some(len)),
        5 => any_type(script, depth - 1).array(len),
        6 | 7 => any_type(script, depth - 1).list(Some(len)),
        _ => any_struct(script, depth - 1),
    }
}

fn any_value(script: &mut Script<'_>, data_type: &DataType) -> Datum {
    let mut up_to = |most: &Option<usize>| script.below(most.unwrap_or(0) + 1);
    match data_type {
        DataType::Scalar(FieldType::Bool) => (script.below(2) == 1).into(),
        DataType::Scalar(scalar) => {
            let number = Value::I64(script.number(8) as i64 >> script.below(64));
            number.convert(*scalar).unwrap_or(Value::zero(*scalar)).into()
        }
        DataType::Enum(variants) => Datum::Enum(variants.variants()[script.below(2)].0.clone()),
        DataType::Text(most) => "é\"".repeat(up_to(most) / 3).into(),
        DataType::Bytes(most) => Datum::Bytes(vec![0xFF; up_to(most)]),
        DataType::Array(element, len) => {
            Datum::List((0..*len).map(|_| any_value(script, element)).collect())
        }
        DataType::List(element, most) => {
            Datum::List((0..up_to(most)).map(|_| any_value(script, element)).collect())
        }
        DataType::Struct(members) => {
            let member = |it: &FieldSpec| (it.name().into(), any_value(script, it.data_type()));
            Datum::Struct(members.fields().iter().map(member).collect())
        }
        _ => unreachable!("no other type is made"),
    }
}

/// Whatever decodes can be written again, and then reads back as the same bytes.
fn use_cdr(bytes: &[u8], plan: &Plan) {
    let mut value = Datum::default();
    if cdr::from_bytes(bytes, &mut value, plan).is_ok() {
        let written = cdr::to_vec(&value, plan).unwrap();
        cdr::from_bytes(&written, &mut value, plan).unwrap();
        assert_eq!(cdr::to_vec(&value, plan).unwrap(), written);
    }
}

/// Every type comes back from its schema and from a catalog, and a damaged one is refused or sound.
pub fn schemas(script: &[u8]) {
    let use_definition = |definition: &[u8], sample: &[u8]| {
        let definition = &definition[..definition.len().min(limits::MAX_SCHEMA_BYTES)];
        if let Ok(members) = Schema::new("pkg/msg/A", "ros2msg", definition).unwrap().data_type() {
            let data_type = members.into();
            use_cdr(sample, &Plan::between("", &data_type, &data_type).unwrap());
        }
    };
    use_definition(script, &[0, 1, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0]);
    let _ = String::from_utf8_lossy(script).parse::<DataType>();
    let script = &mut Script(script);
    while !script.is_done() {
        let data_type = any_struct(script, 3);
        let schema = Schema::of(&data_type).unwrap();
        let parsed = DataType::from(schema.data_type().unwrap());
        assert_eq!(parsed.to_string(), data_type.to_string());
        assert_eq!(
            data_type.to_string().parse::<DataType>().unwrap().to_string(),
            parsed.to_string()
        );
        let plan = Plan::between("", &data_type, &parsed).unwrap();
        let sample = cdr::to_vec(&any_value(script, &data_type), &plan).unwrap();
        let mut definition = schema.definition().to_vec();
        script.mutate(&mut definition);
        use_definition(&definition, &sample);

        let catalog = Catalog::new(Encoding::Packed, [FieldSpec::of("t", data_type)]).unwrap();
        let mut frame = Vec::new();
        catalog.write_frame(0, &mut frame);
        assert_eq!(Catalog::parse_frame(&frame).unwrap(), catalog);
        script.mutate(&mut frame);
        let _ = Catalog::parse_frame(&frame);
    }
}

/// Every value comes back from CDR and from a table's row, also for a reader with fewer members.
pub fn typed_values(script: &[u8]) {
    let script = &mut Script(script);
    while !script.is_done() {
        let data_type = any_struct(script, 3);
        let DataType::Struct(members) = &data_type else { unreachable!() };
        let value = any_value(script, &data_type);
        let plan = Plan::between("", &data_type, &data_type).unwrap();
        let mut bytes = cdr::to_vec(&value, &plan).unwrap();
        let mut read = Datum::default();
        cdr::from_bytes(&bytes, &mut read, &plan).unwrap();
        assert_eq!(read, value);

        let fewer =
            StructType::new("Fewer", members.fields().iter().rev().step_by(2).cloned()).into();
        let fewer_plan = Plan::between("", &fewer, &data_type).unwrap();
        cdr::from_bytes(&bytes, &mut read, &fewer_plan).unwrap();
        assert_eq!(
            [read.get("m3"), read.get("m1"), read.get("m0")],
            [value.get("m3"), value.get("m1"), None]
        );

        let fields = Fields::new(members.fields().iter().cloned()).unwrap();
        let mut row = Row::empty(fields.clone());
        for (index, field) in fields.iter().enumerate() {
            row.set(index, &any_value(script, field.data_type())).unwrap();
            row.set(index, value.get(field.name()).unwrap()).unwrap();
        }
        let row_plan = fields.plan_for(&data_type).unwrap();
        row.decode(&mut read, &row_plan).unwrap();
        assert_eq!(read, value);

        script.mutate(&mut bytes);
        use_cdr(&bytes, &plan);
        let _ = cdr::from_bytes(&bytes, &mut read, &fewer_plan);
        let mut words = row.as_words().to_vec();
        let at = script.below(words.len());
        words[at] = script.spoil(words[at].into()) as u32;
        let _ = Row::from_words(fields, words).unwrap().decode(&mut read, &row_plan);
    }
}

/// Whatever a file of parameters holds, an entry that is set can be read back from it.
fn use_param_file(bytes: &[u8]) {
    let mut file = ParamFile::parse(bytes).unwrap();
    file.entries(|_| None);
    file.set("kp", Some(&7_i64.into()));
    let saved = ParamFile::parse(file.to_string().as_bytes()).unwrap().entries(|_| None);
    assert!(saved.iter().all(|entry| entry.value.is_ok()), "{saved:?}");
    assert!(saved.iter().any(|entry| entry.name == "kp" && entry.value == Ok(7_i64.into())));
}

/// Parameters in documents, in messages and in files.
pub fn params(script: &[u8]) {
    use_param_file(script);
    let script = &mut Script(script);
    while !script.is_done() {
        let spec = FieldSpec::of("p", any_type(script, 2));
        let value = any_value(script, spec.data_type());
        let mut file =
            ParamFile::parse(b"kp = 1 # gain\n\n[limits]\nspeed = [\n  2,\n]\n").unwrap();
        file.set("p", Some(&value));
        let mut text = file.to_string().into_bytes();
        let entries = ParamFile::parse(&text)
            .unwrap()
            .entries(|name| (name == "p").then(|| spec.data_type()));
        let stored = entries.into_iter().find(|entry| entry.name == "p").unwrap().value.unwrap();
        assert_eq!(stored.convert(&spec).unwrap(), value);
        script.mutate(&mut text);
        use_param_file(&text);

        let info = ParamInfo::new(spec, value.clone());
        let set = ParamMessage::Set {
            id: 1,
            node: "arm".into(),
            changes: vec![("p".into(), Some(value))],
        };
        assert_eq!(ParamInfo::parse(&info.to_bytes()).unwrap(), info);
        assert_eq!(ParamMessage::parse(&set.to_bytes()).unwrap(), set);
        let document = Document([("p".into(), info.to_bytes())].into());
        for mut bytes in [info.to_bytes(), set.to_bytes(), document.to_bytes()] {
            script.mutate(&mut bytes);
            let _ = (ParamInfo::parse(&bytes), ParamMessage::parse(&bytes));
            let _ = (Document::parse(&bytes), PublisherRecord::parse(&bytes));
            let _ = hivesync::dynamic::Health::parse(&bytes);
        }
    }
}
