//! `param`.

use std::fs;

use hivesync_testkit::TestHive;
use serde_json::json;

use crate::{run, start};

#[test]
fn a_tuning_is_set_watched_and_moved_to_another_robot() {
    let [first, second] = [(); 2].map(|()| TestHive::new());
    let declare = |hive: &TestHive| {
        let arm = hive.join("arm");
        let kp = arm.param("pid.kp", 0.1_f32).range(-5.0..=5.0).unit("N/m").declare().unwrap();
        let name = arm.param("name", String::new()).declare().unwrap();
        (kp, name, arm.param("masks", vec![u64::MAX]).declare().unwrap())
    };
    let (kp, name, _masks) = declare(&first);
    let listed = run(&first, "param list").ok();
    assert!(
        ["arm/pid.kp", "0.1", "N/m", "-5 to 5"].iter().all(|it| listed.contains(it)),
        "{listed}"
    );
    assert_eq!(run(&first, "param get arm/pid.kp --json").json()[0]["value"], json!(0.1));
    let mut watcher = start(&first, "param watch arm");
    while watcher.hear() != "pid.kp=0.1" {}

    run(&first, "param set arm/pid.kp -2.5 arm/name a=\"b\"").ok();
    assert_eq!([watcher.hear(), watcher.hear()], ["name=\"a=\\\"b\\\"\"", "pid.kp=-2.5"]);
    run(&first, "param set arm/name x arm/pid.kp 6")
        .fails(1, &["arm/pid.kp", "above its maximum of 5"]);
    run(&first, "param set arm/pid.kp fast").fails(1, &["is f32", "\"fast\""]);
    run(&first, "param set arm/pid.kp").fails(2, &["a value after each"]);
    run(&first, "param get arm/ki").fails(3, &["no parameter \"arm/ki\""]);
    run(&first, "param get kp").fails(2, &["NODE/NAME"]);
    assert_eq!((kp.get(), &*name.get()), (-2.5, "a=\"b\""));

    let (other_kp, other_name, _other_masks) = declare(&second);
    let file = second.scratch().join("arm.toml");
    for (text, parts) in [
        ("name = 'x'\n[pid]\nkp = 9", ["line 3", "above its maximum"]),
        ("name = 'x'\nki = 1", ["line 2", "no parameter \"ki\""]),
        ("name = 'x'\n\nmasks = [", ["line 3", "nothing is set"]),
    ] {
        fs::write(&file, text).unwrap();
        run(&second, "param load arm arm.toml").fails(1, &parts);
        assert_eq!(other_name.get(), "");
    }
    fs::write(&file, run(&first, "param dump arm").ok()).unwrap();
    run(&second, "param load arm arm.toml").ok();
    assert_eq!((other_kp.get(), other_name.get()), (-2.5, name.get()));
    run(&second, "param reset arm/pid.kp").ok();
    assert_eq!(run(&second, "param get arm/pid.kp").ok(), "0.1\n");
}
