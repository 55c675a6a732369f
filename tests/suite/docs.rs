//! Checks the documents and the bundled scripts against the binary.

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
    let pages = [files("README.md"), files("docs/**/*.md")].concat();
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
        (Path::new(ROOT).join("docs/reference/commands.md"), Folder::new().wpl(&["doc"]).ok());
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
fn every_link_between_documents_leads_to_a_file_and_its_heading() {
    for (path, page) in pages() {
        let prose: String =
            page.split("```").step_by(2).flat_map(|text| text.split('`').step_by(2)).collect();
        let links = prose.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let exists = target.exists() && (anchor.is_empty() || has_heading(&target, anchor));
            assert!(exists, "{} links to {link}", path.display());
        }
    }
}

/// Returns whether a page has a heading that Markdown renderers give this anchor.
fn has_heading(page: &Path, anchor: &str) -> bool {
    let text = std::fs::read_to_string(page).unwrap().to_lowercase();
    text.lines().filter_map(|line| line.strip_prefix('#')?.split_once(' ')).any(|(_, heading)| {
        let kept = heading.replace(|c: char| !c.is_alphanumeric() && !" -_".contains(c), "");
        kept.replace(' ', "-") == anchor
    })
}

/// Returns whether `text` matches `pattern`, in which `...` stands for anything.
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
    let page = std::fs::read_to_string(Path::new(ROOT).join("docs/guides/tutorial.md")).unwrap();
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
