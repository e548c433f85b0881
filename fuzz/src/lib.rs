//! Joins libFuzzer to the entry points in `src/fuzzing`.

/// Defines the fuzzer of this name. It adds its seeds to `fuzz/corpus/NAME` when it starts.
#[macro_export]
macro_rules! target {
    ($name:literal) => {
        use h2scope::fuzzing::Target;

        libfuzzer_sys::fuzz_target!(
            init: {
                let corpora = concat!(env!("CARGO_MANIFEST_DIR"), "/corpus");
                Target::named($name).sow(corpora.as_ref()).expect("cannot write the seeds");
            },
            |input: &[u8]| (Target::named($name).run)(input)
        );
    };
}
