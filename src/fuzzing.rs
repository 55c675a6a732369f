//! The fuzz targets, for `fuzz/`. Tests run each on its seeds, and on seeded changes to them.

/// Panics if these bytes show a fault.
pub type Target = fn(&[u8]);

/// The targets by name.
pub const TARGETS: [(&str, Target); 9] = [
    ("script", crate::daemon::fuzz::script),
    ("control", crate::daemon::fuzz::control),
    ("zmodem", crate::xpr::fuzz::zmodem),
    ("xymodem", crate::xpr::fuzz::xymodem),
    ("kermit", crate::xpr::fuzz::kermit),
    ("emsi", crate::commands::fuzz_emsi),
    ("telnet", crate::line::fuzz_telnet),
    ("modem", crate::line::fuzz_modem),
    ("transcript", crate::line::fuzz_transcript),
];

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::TARGETS;

    const CHANGES_A_SEED: usize = 20;

    /// Every input that has once shown a fault is among them.
    fn seeds(target: &str) -> Vec<Vec<u8>> {
        let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds").join(target);
        let mut files: Vec<_> =
            file.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
        files.sort();
        files.into_iter().map(|file| std::fs::read(file).unwrap()).collect()
    }

    #[test]
    fn every_target_passes_its_seeds_and_changes_to_them() {
        let mut random = fastrand::Rng::with_seed(1);
        for (name, target) in TARGETS {
            let seeds = seeds(name);
            assert!(!seeds.is_empty(), "{name} has no seed");
            for mut seed in seeds {
                for _ in 0..=CHANGES_A_SEED {
                    println!("{name}: {}", seed.escape_ascii());
                    target(&seed);
                    let at = random.usize(..seed.len());
                    seed[at] = random.u8(..);
                }
            }
        }
    }
}
