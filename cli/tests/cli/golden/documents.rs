//! What bridges tell each other of their hives: documents, and the records that those hold.

use std::time::Duration;

use hivesync::data::Schema;
use hivesync::{FieldSpec, Value};
use hivesync_codec::document::Document;
use hivesync_codec::health::{Condition, Health};
use hivesync_codec::param::{ParamInfo, ParamMessage};
use hivesync_codec::publisher::PublisherRecord;

use super::records;

#[test]
fn a_document_and_its_changes() {
    let listing = |keys: [&str; 2]| Document(keys.map(|key| (key.into(), vec![7])).into());
    let (old, new) = (listing(["node arm", "table a"]), listing(["node arm", "topic b"]));
    let golden = records("document-1.hex", || vec![old.to_bytes(), new.changes_since(&old)]);
    let mut document = Document::parse(&golden[0]).unwrap();
    assert_eq!(document, old);
    document.apply(&golden[1]).unwrap();
    assert_eq!(document, new);
}

#[test]
fn a_health_record() {
    let mut health = Health::default();
    health.condition = Condition::Stale;
    health.hz = 12.0;
    health.silence = Some(Duration::from_secs(30));
    health.losses = 300;
    health.is_losing = true;
    health.writers = vec!["arm".into()];
    health.readers = vec!["planner".into(), "logger".into()];
    health.fields = 4;
    health.types = vec!["a/msg/B".into()];
    health.capabilities = vec!["grasp".into()];
    health.takes_requests = true;
    let golden = records("health-1.hex", || vec![health.to_bytes()]);
    assert_eq!(Health::parse(&golden[0]).unwrap(), health);
}

#[test]
fn publisher_records() {
    let schema = Schema::new("robot.Scan", "protobuf", *b"\x0a\x00").unwrap();
    let publishers =
        [None, Some(schema)].map(|schema| PublisherRecord { id: 300, node: "arm".into(), schema });
    let golden =
        records("publishers-1.hex", || publishers.iter().map(|it| it.to_bytes()).collect());
    let read = golden.iter().map(|it| PublisherRecord::parse(it).unwrap());
    assert_eq!(read.collect::<Vec<_>>(), publishers);
}

#[test]
fn a_parameter() {
    let mut info = ParamInfo::new(FieldSpec::f64("kp").array(2).with_unit("N"), [1.0, 2.0].into());
    info.value = [3.0, 4.0].into();
    info.max = Some(Value::F64(200.0));
    info.persists = true;
    info.version = 300;
    info.problem = Some("arm.toml, line 2".into());
    let golden = records("param-1.hex", || vec![info.to_bytes()]);
    assert_eq!(ParamInfo::parse(&golden[0]).unwrap(), info);
}

#[test]
fn messages_about_parameters() {
    let changes = vec![("kp".into(), Some(55.0.into())), ("label".into(), Some("cup".into()))];
    let messages = [
        ParamMessage::Set { id: 1, node: "arm".into(), changes },
        ParamMessage::Set { id: 2, node: "arm".into(), changes: vec![("kp".into(), None)] },
        ParamMessage::Forbidden { id: 3, name: "kp".into() },
        ParamMessage::Accepted { id: 4, version: 300 },
        ParamMessage::Refused { id: 5, name: "kp".into(), reason: "too high".into() },
    ];
    let golden =
        records("param-messages-1.hex", || messages.iter().map(|it| it.to_bytes()).collect());
    let read = golden.iter().map(|it| ParamMessage::parse(it).unwrap());
    assert_eq!(read.collect::<Vec<_>>(), messages);
}
