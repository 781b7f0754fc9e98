//! Damaged text is refused or played to its end, and never causes a panic.

use hivesync_testkit::{hostile, setting};

#[test]
fn damaged_text_is_refused_or_played_to_its_end() {
    let seeds = 3 * setting("HIVESYNC_TEST_SCRIPTS", 3000);
    let mut accepted = 0;
    for seed in 0..seeds {
        let mut random = fastrand::Rng::with_seed(seed);
        let script: Vec<_> = (0..100).map(|_| random.u8(..)).collect();
        let outcome = std::panic::catch_unwind(|| hostile::text_file(&script));
        accepted += u64::from(outcome.unwrap_or_else(|_| panic!("seed {seed}")));
    }
    // Otherwise the damage is too slight or too heavy to show anything.
    assert!((seeds / 10..seeds * 9 / 10).contains(&accepted), "{accepted} were accepted");
}
