//! Works around how Zenoh blocks, and how it words its errors.

/// Zenoh panics if it is to block on a thread that runs a single-threaded tokio runtime.
pub(super) fn off_thread<T: Send>(work: impl FnOnce() -> T + Send) -> std::io::Result<T> {
    std::thread::scope(|scope| {
        let outcome = std::thread::Builder::new().spawn_scoped(scope, work)?.join();
        Ok(outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// Zenoh's errors end with the places in its source that they have passed.
pub(super) fn explain(error: impl std::fmt::Display) -> String {
    let text = error.to_string();
    let is_place = |word: &str| word.contains(".rs:");
    let words: Vec<_> = text.split_whitespace().collect();
    let kept = words.iter().enumerate().filter(|&(index, word)| {
        !(is_place(word)
            || *word == "at" && words.get(index + 1).is_some_and(|next| is_place(next)))
    });
    kept.map(|(_, word)| *word)
        .collect::<Vec<_>>()
        .join(" ")
        .chars()
        .filter(|c| !c.is_control())
        .take(500)
        .collect()
}
