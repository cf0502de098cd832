//! `gateway test`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::Args;

use super::junit::{self, Case, Verdict};
use super::progress::Progress;
use super::{Failure, Outcome, tell, terminal};
use crate::sim::runner;
use crate::sim::suite::Suite;
use crate::source::diagnostic::Report;

#[derive(Args)]
pub struct Arguments {
    /// Test files, or folders to search for those named like plant.test.yaml
    #[arg(default_value = ".", value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Also write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Outcome {
    let mut found = Vec::new();
    for path in &arguments.paths {
        let before = found.len();
        if path.is_dir() {
            search(path, &mut found).map_err(|error| format!("cannot search {}: {error}", path.display()))?;
        } else {
            found.push(path.clone());
        }
        if found.len() == before {
            return Err(format!("there is no test in {}: none is named like plant.test.yaml", path.display()).into());
        }
    }
    let files = Vec::from_iter(found.iter().map(|path| (path.display().to_string(), run_file(path))));
    let cases = || files.iter().flat_map(|(_, cases)| cases);
    let failed = cases().filter(|case| !matches!(case.verdict, Verdict::Passed)).count();
    say(&format!("{} passed, {failed} failed", cases().count() - failed));
    if let Some(path) = &arguments.junit {
        std::fs::write(path, junit::document(&files))
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    }
    if failed == 0 { Ok(()) } else { Err(Failure::Reported) }
}

/// Leaves out hidden folders, and links to folders, which may lead in a circle.
fn search(folder: &Path, found: &mut Vec<PathBuf>) -> std::io::Result<()> {
    let mut entries = std::fs::read_dir(folder)?.collect::<Result<Vec<_>, _>>()?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    for entry in entries {
        let (name, path) = (entry.file_name().to_string_lossy().to_lowercase(), entry.path());
        if name.starts_with('.') || name.ends_with(".state") {
            continue;
        } else if entry.file_type()?.is_dir() {
            search(&path, found)?;
        } else if name.ends_with(".test.yaml") || name.ends_with(".test.yml") {
            found.push(path.strip_prefix(".").unwrap_or(&path).to_owned());
        }
    }
    Ok(())
}

fn verdict(has_passed: bool) -> String {
    let (colour, word) = if has_passed { (terminal::GREEN, "ok  ") } else { (terminal::RED, "FAIL") };
    terminal::paint(std::io::stdout(), colour, word)
}

/// A closed stdout must not turn a failure into a success.
fn say(line: &str) {
    _ = writeln!(std::io::stdout(), "{line}");
}

fn run_file(path: &Path) -> Vec<Case> {
    let mut report = Report::default();
    let suite = Suite::load(path, &mut report);
    tell(&report.render_in(terminal::has_colour(std::io::stderr())));
    let Some(suite) = suite else {
        say(&format!("{}  {}: it does not load", verdict(false), path.display()));
        return vec![Case { name: "loading".into(), seconds: 0.0, verdict: Verdict::Broken(report.render()) }];
    };
    let case = |test| {
        let start = Instant::now();
        let mut progress = Progress::new(runner::scans(&suite, test), true);
        let result = runner::run(&suite, test, &report, || progress.count_scan());
        progress.clear();
        say(&format!("{}  {}: {}", verdict(result.is_ok()), path.display(), test.name));
        if let Err(why) = &result {
            why.lines().for_each(|line| say(&format!("      {line}")));
        }
        Case {
            name: test.name.clone(),
            seconds: start.elapsed().as_secs_f64(),
            verdict: result.map_or_else(Verdict::Failed, |()| Verdict::Passed),
        }
    };
    suite.tests.iter().map(case).collect()
}
