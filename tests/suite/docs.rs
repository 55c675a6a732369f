//! The documents and the bundled scripts say what the binary does.

use std::path::{Path, PathBuf};

use crate::support::{Daemon, Folder, Process, ROOT};

fn files(pattern: &str) -> Vec<PathBuf> {
    let found: Vec<_> = glob::glob(&format!("{}/{pattern}", glob::Pattern::escape(ROOT)))
        .unwrap()
        .flatten()
        .collect();
    assert!(!found.is_empty(), "there is no {pattern}");
    found
}

fn pages() -> impl Iterator<Item = (PathBuf, String)> {
    let pages = [files("README.md"), files("docs/*.md")].concat();
    pages.into_iter().map(|page| (page.clone(), std::fs::read_to_string(page).unwrap()))
}

/// The fenced blocks of one language.
pub fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

#[test]
fn the_reference_is_what_wpl_doc_prints() {
    let (page, printed) =
        (Path::new(ROOT).join("docs/reference.md"), Folder::new().wpl(&["doc"]).ok());
    if std::env::var_os("WPL_BLESS").is_some() {
        std::fs::write(&page, &printed).unwrap();
    }
    assert!(std::fs::read_to_string(page).unwrap() == printed, "run this test with WPL_BLESS=1");
}

#[test]
fn every_script_in_the_documents_loads() {
    let (folder, mut count) = (Folder::new(), 0);
    for (path, page) in pages() {
        for script in blocks(&page, "wpl") {
            folder.write("example.wpl", script);
            let checked = folder.wpl(&["check", "example.wpl"]);
            assert_eq!(checked.status, 0, "{}:\n{}", path.display(), checked.stderr);
            count += 1;
        }
    }
    assert!(count > 0);
}

#[test]
fn every_shipped_script_and_configuration_passes_a_strict_check() {
    let folder = Folder::new();
    for script in files("scripts/**/*.wpl") {
        folder.wpl(&["check", "--strict", script.to_str().unwrap()]).ok();
    }
    for config in files("config/*.toml") {
        folder.wpl(&["check", "--config", config.to_str().unwrap()]).ok();
    }
}

#[test]
fn every_link_between_documents_leads_to_a_file() {
    for (path, page) in pages() {
        let prose: String =
            page.split("```").step_by(2).flat_map(|text| text.split('`').step_by(2)).collect();
        for link in prose.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next()) {
            let exists = link.contains("://") || path.with_file_name(link).exists();
            assert!(exists, "{} links to {link}", path.display());
        }
    }
}

/// Whether `text` reads like `pattern`, in which `...` stands for anything.
fn resembles(text: &str, pattern: &str) -> bool {
    let pieces: Vec<_> = pattern
        .trim_end()
        .split("...")
        .map(|piece| regex_syntax::escape(piece.trim_matches('\n')))
        .collect();
    regex_automata::meta::Regex::new(&format!("(?s)^{}$", pieces.join(".*")))
        .unwrap()
        .is_match(text.trim_end())
}

#[test]
fn the_tutorial_goes_as_it_says() {
    let (folder, mut daemon) = (Folder::new(), None);
    let page = std::fs::read_to_string(Path::new(ROOT).join("docs/tutorial.md")).unwrap();
    for file in ["wpl", "text", "toml"].iter().flat_map(|language| blocks(&page, language)) {
        folder.write(&file.lines().next().unwrap()[2..], file);
    }
    let session = format!("\n{}", blocks(&page, "console").concat());
    for step in session.split("\n$ ").skip(1) {
        let (line, expected) = step.split_once('\n').unwrap_or((step, ""));
        let mut shell = folder.program("sh");
        if let Some(line) = line.strip_suffix(" &") {
            shell.args(["-c", &format!("exec {line}")]);
            let started = daemon.insert(Daemon::adopt(&folder, Process::start(shell)));
            started.await_command("STATION", "WaitRing");
            started.await_state("NIGHTLY", "scheduled");
        } else {
            shell.args(["-c", &format!("exec 2>&1; {line}")]);
            let printed = Process::start(shell).finish().stdout;
            assert!(resembles(&printed, expected), "`{line}` printed:\n{printed}");
        }
    }
    daemon.unwrap().process.finish().ok();
}
