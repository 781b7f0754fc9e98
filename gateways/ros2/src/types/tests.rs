use std::fs;
use std::path::{Path, PathBuf};

use super::builtin::standard_names;
use super::library::Library;
use super::message::MessageType;
use super::msg_file;

fn builtin(name: &str) -> MessageType {
    MessageType::new(Library::default().describe(name).unwrap()).unwrap()
}

fn halves(interface: &str) -> Vec<String> {
    match interface.contains("/srv/") {
        true => ["Request", "Response"].map(|half| format!("{interface}_{half}")).into(),
        false => vec![interface.into()],
    }
}

#[test]
fn every_built_in_type_encodes_its_defaults() {
    for name in standard_names().flat_map(halves) {
        let message_type = builtin(&name);
        let message = message_type.encode_json(b"{}").unwrap();
        assert_eq!(message_type.check(&message).unwrap(), None, "{name}");
        assert!(message_type.check(&message[..message.len() - 1]).is_err(), "{name}");
    }
    let pose = builtin("geometry_msgs/msg/Pose");
    let value = pose.decode(&pose.encode_json(br#"{"position": {"x": 2}}"#).unwrap()).unwrap();
    assert_eq!(value.to_string(), "{position:{x:2,y:0,z:0},orientation:{x:0,y:0,z:0,w:1}}");
}

#[test]
fn a_stamp_is_found_in_a_header_or_at_the_top() {
    for (name, json) in [
        ("nav_msgs/msg/Odometry", "{header: {stamp: {sec: 3, nanosec: 4}}}"),
        ("rcl_interfaces/msg/Log", "{stamp: {sec: 3, nanosec: 4}}"),
    ] {
        let message_type = builtin(name);
        let message = message_type.encode_json(json.as_bytes()).unwrap();
        assert_eq!(message_type.check(&message).unwrap(), Some(3_000_000_004));
    }
}

#[test]
fn no_bytes_make_a_check_panic() {
    let message_type = builtin("diagnostic_msgs/msg/DiagnosticArray");
    let sound = message_type.encode_json(b"{status: [{name: a, values: [{key: b}]}]}").unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut refused = 0;
    for _ in 0..5_000 {
        let mut message = sound.clone();
        message[random.usize(..sound.len())] = random.u8(..);
        refused += usize::from(message_type.check(&message).is_err());
    }
    assert!(refused > 1_000, "{refused}");
}

#[test]
fn a_file_means_the_same_however_an_editor_has_saved_it() {
    let text = "# caf\u{e9}\nuint8 IDLE = 0\nuint8 mode 2\nstring<=8[<=2] names # a=b\n";
    let expected = msg_file::parse("robot/msg/State", text).unwrap();
    assert_eq!(expected.fields.len(), 2);
    let utf16 = format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1 = text.chars().map(|letter| letter as u8).collect();
    let windows = format!("\u{FEFF}{}", text.replace('\n', "\r\n").replace(' ', "\t "));
    for bytes in [utf16, latin1, windows.into_bytes(), text.replace('\n', "\r").into_bytes()] {
        let workspace = tempfile::tempdir().unwrap();
        let package = workspace.path().join("src/any-folder");
        fs::create_dir_all(package.join("msg")).unwrap();
        fs::write(package.join("package.xml"), "<package><name>robot</name></package>").unwrap();
        fs::write(package.join("msg/State.msg"), bytes).unwrap();
        let library = Library::new(&[workspace.path().into()], &[]).unwrap();
        assert_eq!(library.describe("robot/msg/State").unwrap().type_description, expected);
    }
}

#[test]
fn a_wrong_line_is_named() {
    let error = msg_file::parse("robot/msg/State", "bool ok\nfloat x\n").unwrap_err();
    assert_eq!(format!("{error:#}"), "line 2: \"float\" is not a type");
}

/// The hashes that ROS's own generator has written beside each interface of an installation.
fn installed_hashes(prefix: &Path) -> Vec<(String, String)> {
    let mut hashes = Vec::new();
    let packages = fs::read_dir(prefix.join("share")).unwrap().map(|it| it.unwrap().path());
    for folder in packages.flat_map(|package| ["msg", "srv"].map(|kind| package.join(kind))) {
        let files = fs::read_dir(folder).into_iter().flatten().map(|it| it.unwrap().path());
        for file in files.filter(|file| file.extension().is_some_and(|it| it == "json")) {
            let json: serde_json::Value =
                serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
            let all = json["type_hashes"].as_array().unwrap();
            let text = |it: &serde_json::Value, key: &str| it[key].as_str().unwrap().to_owned();
            let has_source = ["msg", "srv"].iter().any(|it| file.with_extension(it).exists());
            for name in halves(&text(&all[0], "type_name")).into_iter().filter(|_| has_source) {
                let entry = all.iter().find(|it| it["type_name"] == name).unwrap();
                hashes.push((name, text(entry, "hash_string")));
            }
        }
    }
    hashes
}

#[test]
#[ignore = "needs a ROS 2 installation, whose folder AMENT_PREFIX_PATH names"]
fn hashes_are_those_of_an_installation() {
    let prefix = PathBuf::from(std::env::var_os("AMENT_PREFIX_PATH").unwrap());
    let installed = Library::new(&[], std::slice::from_ref(&prefix)).unwrap();
    let mut built_in = 0;
    for (name, hash) in installed_hashes(&prefix) {
        assert_eq!(super::hash::type_hash(&installed.describe(&name).unwrap()), hash, "{name}");
        // `Range` has gained a member since Humble.
        if let Ok(own) = Library::default().describe(&name)
            && name != "sensor_msgs/msg/Range"
        {
            assert_eq!(super::hash::type_hash(&own), hash, "the built-in {name}");
            built_in += 1;
        }
    }
    assert!(built_in > 100, "{built_in}");
}
