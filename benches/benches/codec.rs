//! Encoding plus decoding one tick of 1,000 values, over 4,000 different ticks.

use std::time::Duration;

use criterion::Criterion;
use hivesync_perf::codec::{Method, Trace, pass};

fn encode_and_decode(method: Method, trace: &Trace, ticks: u64) -> Duration {
    let (ticks, longest) = (ticks as usize, trace.ticks() - 1);
    let passes = (0..ticks)
        .step_by(longest)
        .map(|done| pass(trace, method, longest.min(ticks - done)).unwrap());
    passes.map(|pass| pass.encoding + pass.decoding).sum()
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    for (name, resolution) in [("exact", 0.0), ("resolution_0.001", 0.001)] {
        let (trace, mut group) = (Trace::mix(resolution).unwrap(), criterion.benchmark_group(name));
        for method in [Method::XorLz4, Method::Classic, Method::Packed] {
            group.bench_function(method.name(), |bencher| {
                bencher.iter_custom(|ticks| encode_and_decode(method, &trace, ticks));
            });
        }
    }
    criterion.final_summary();
}
