//! The settings of `ui`, `serve --web` and `serve --foxglove`. Their clients are tested from TypeScript.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use super::*;

fn get(address: &str, path: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "GET {path} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

fn address_in(url: &str) -> &str {
    url.split('/').nth(2).unwrap()
}

#[test]
fn ui_prints_its_url_and_gives_the_browser_another_token() {
    let hive = TestHive::new();
    let opener = hive.scratch().join("xdg-open");
    fs::write(&opener, "#!/bin/sh\necho \"$1\" > part && /bin/mv part opened\n").unwrap();
    fs::set_permissions(&opener, fs::Permissions::from_mode(0o755)).unwrap();
    let mut ui = command(&hive, "ui --listen 127.0.0.1:0");
    let mut ui = Process::spawn(ui.env("PATH", hive.scratch()).env("BROWSER", "any"));
    let url = ui.hear();

    let page = get(address_in(&url), "/");
    assert!(page.starts_with("HTTP/1.1 200") && page.contains("dashboard.js"), "{page}");
    assert!(get(address_in(&url), "/dashboard.js").len() > 100_000);
    assert!(get(address_in(&url), "/../Cargo.toml").starts_with("HTTP/1.1 404"));

    let opened = hive.scratch().join("opened");
    hivesync_testkit::eventually("the browser starts", || opened.exists());
    let opened = fs::read_to_string(opened).unwrap();
    assert_eq!(address_in(&opened), address_in(&url));
    assert!(opened.contains("#token=") && opened.trim() != url);
}

#[test]
fn a_settings_file_starts_both_gateways() {
    let hive = TestHive::new();
    fs::create_dir(hive.scratch().join("etc")).unwrap();
    fs::write(hive.scratch().join("etc/web.key"), "0123456789abcdef\r\n").unwrap();
    let settings = "[web]\nlisten = '127.0.0.1:0'\nkey = 'web.key'\ngrant = 'param:arm/*:set'\n\
                    [foxglove]\nlisten = '127.0.0.1:0'\nkey = 'web.key'\nwrite = true\n";
    fs::write(hive.scratch().join("etc/serve.toml"), settings).unwrap();
    let mut serve = start(&hive, "serve --config etc/serve.toml");
    let url = serve.hear();
    assert!(!url.contains("token"), "{url}");
    assert!(get(address_in(&url), "/").starts_with("HTTP/1.1 200"));

    fs::write(hive.scratch().join("bad.toml"), "[web]\nlisten = '127.0.0.1:0'\norigin = '*'\n")
        .unwrap();
    run(&hive, "serve --config bad.toml").fails(2, &["line 3", "give a scheme and a host"]);
}

#[test]
fn unsafe_or_wrong_settings_are_refused_with_a_remedy() {
    let hive = TestHive::new();
    fs::write(hive.scratch().join("short.key"), "hunter2").unwrap();
    fs::write(
        hive.scratch().join("jwks.json"),
        r#"{"keys": [{"kty": "RSA", "n": "0vx7agoebGcQ"}]}"#,
    )
    .unwrap();
    let root = run(&hive, "keygen root.key").ok();
    let web = "serve --web 127.0.0.1:0";
    for (arguments, remedy) in [
        ("serve --web 0.0.0.0:0", "--web-key FILE"),
        ("ui --no-open --listen [::]:0", "--key FILE"),
        ("serve --foxglove 0.0.0.0:0 --foxglove-write", "--foxglove-key FILE"),
        ("demo --ui --listen 0.0.0.0:0", "hivesync ui"),
        ("serve --web-write", "--web ADDR"),
        ("serve --foxglove-write", "--foxglove ADDR"),
        (&format!("{web} --web-key short.key"), "openssl rand"),
        (&format!("{web} --web-key root.key"), "openssl rand"),
        (&format!("{web} --web-jwt-key short.key"), "32 characters"),
        (&format!("{web} --web-jwt-key jwks.json"), "PEM"),
        (&format!("{web} --web-cert short.key"), "both a certificate and its key"),
        (&format!("{web} --web-cert short.key --web-cert-key short.key"), "no certificate"),
        (&format!("{web} --web-trust {} --web-write", root.trim()), "their own grants"),
        (&format!("{web} --web-host http://robot"), "only a name"),
    ] {
        run(&hive, arguments).fails(2, &[remedy]);
    }
}

#[test]
fn the_demo_robot_ends_by_itself_and_leaves_no_node() {
    let hive = TestHive::new();
    assert!(run(&hive, "demo --ui --no-open --seconds 0.3").ok().starts_with("http://127.0.0.1:"));
    assert!(hive.hive().survey().unwrap().nodes.is_empty());
}
