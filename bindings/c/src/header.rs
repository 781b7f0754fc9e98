//! The header is committed, so that users need no cbindgen. `HIVESYNC_BLESS=1` rewrites it.

use std::path::Path;

#[test]
fn the_header_is_what_the_source_says() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_root_or_default(root);
    let builder = cbindgen::Builder::new().with_config(config).with_src(root.join("src/lib.rs"));
    let mut fresh = Vec::new();
    let path = root.join("include/hivesync.h");
    builder.generate().unwrap().write(&mut fresh);
    if std::env::var_os("HIVESYNC_BLESS").is_some() {
        std::fs::write(&path, &fresh).unwrap();
    }
    assert!(std::fs::read(path).unwrap() == fresh, "run this again with HIVESYNC_BLESS=1");
}
