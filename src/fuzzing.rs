//! The fuzz targets, for `fuzz/`. A test runs each on its seeds and on random mutations of them.

/// Panics if these bytes expose a bug.
pub type Target = fn(&[u8]);

/// The targets by name.
pub const TARGETS: [(&str, Target); 15] = [
    ("script", crate::daemon::fuzz::script),
    ("control", crate::daemon::fuzz::control),
    ("zmodem", crate::xpr::fuzz::zmodem),
    ("xymodem", crate::xpr::fuzz::xymodem),
    ("kermit", crate::xpr::fuzz::kermit),
    ("emsi", crate::fido::emsi::fuzz::emsi),
    ("binkp", crate::fido::binkp::fuzz::binkp),
    ("nodelist", crate::fido::nodelist::fuzz::nodelist),
    ("telnet", crate::transport::fuzz_telnet),
    ("modem", crate::modem::fuzz::modem),
    ("sms", crate::sms::fuzz::sms),
    ("chat", crate::chat::fuzz),
    ("transcript", crate::transport::fuzz_transcript),
    ("learn", crate::learn::fuzz::dialogue),
    ("screen", crate::screen::fuzz::screen),
];

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::TARGETS;

    const MUTATIONS_PER_SEED: usize = 20;

    /// Returns a target's seeds, which include every input that has ever exposed a bug.
    fn seeds(target: &str) -> Vec<Vec<u8>> {
        let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds").join(target);
        let mut files: Vec<_> =
            file.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
        files.sort();
        files.into_iter().map(|file| std::fs::read(file).unwrap()).collect()
    }

    #[test]
    fn every_target_passes_its_seeds_and_their_mutations() {
        let mut random = fastrand::Rng::with_seed(1);
        for (name, target) in TARGETS {
            let seeds = seeds(name);
            assert!(!seeds.is_empty(), "{name} has no seed");
            for mut seed in seeds {
                for _ in 0..=MUTATIONS_PER_SEED {
                    println!("{name}: {}", seed.escape_ascii());
                    target(&seed);
                    let at = random.usize(..seed.len());
                    seed[at] = random.u8(..);
                }
            }
        }
    }
}
