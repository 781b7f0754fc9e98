//! Makes a function of each Rust example in the README and the manual.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, error::Error, fs};

/// The variables that examples use without making them.
const GIVENS: &str = "
    let (node, planner, arm): (Node, Node, Node) = given();
    let (rover_key, operator, timeout, speeds): (Key, Key, Duration, [f32; 6]) = given();
    let (mut inbox, mut joints, mut file): (Inbox, TableReader, File) = given();
    let (mut events, mut exchange): (Events, Exchange) = given();";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=..\ncargo::rerun-if-changed=../../README.md");
    let mut pages = vec![PathBuf::from("../../README.md")];
    for entry in fs::read_dir("..")? {
        pages.extend(Some(entry?.path()).filter(|path| path.extension() == Some("md".as_ref())));
    }
    let mut functions = String::new();
    for page in pages {
        let name = page.file_stem().unwrap_or_default().to_string_lossy().replace('-', "_");
        for (index, rest) in fs::read_to_string(&page)?.split("```rust\n").skip(1).enumerate() {
            let (example, _) = rest.split_once("```").ok_or("an example has no end")?;
            writeln!(
                functions,
                "async fn {name}_{index}() -> anyhow::Result<()> {{ {GIVENS} {{\n{example}}}; Ok(()) }}"
            )?;
        }
    }
    assert!(!functions.is_empty(), "no example was found");
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("examples.rs"), functions)?)
}
