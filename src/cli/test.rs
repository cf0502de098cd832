//! `gateway test`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::Args;

use super::junit::{self, Case, Verdict};
use super::{Failure, Outcome, tell};
use crate::sim::runner;
use crate::sim::suite::Suite;
use crate::source::diagnostic::Report;

#[derive(Args)]
pub struct Arguments {
    /// Test files, such as plant.test.yaml
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Also write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Outcome {
    let files: Vec<(String, Vec<Case>)> =
        arguments.files.iter().map(|path| (path.display().to_string(), run_file(path))).collect();
    let cases = || files.iter().flat_map(|(_, cases)| cases);
    let failed = cases().filter(|case| !matches!(case.verdict, Verdict::Passed)).count();
    say(&format!("{} passed, {failed} failed", cases().count() - failed));
    if let Some(path) = &arguments.junit {
        std::fs::write(path, junit::document(&files))
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    }
    if failed == 0 { Ok(()) } else { Err(Failure::Reported) }
}

/// A closed stdout must not turn a failure into a success.
fn say(line: &str) {
    _ = writeln!(std::io::stdout(), "{line}");
}

fn run_file(path: &Path) -> Vec<Case> {
    let mut report = Report::default();
    let suite = Suite::load(path, &mut report);
    tell(&report.render());
    let Some(suite) = suite else {
        say(&format!("FAIL  {}: it does not load", path.display()));
        return vec![Case { name: "loading".into(), seconds: 0.0, verdict: Verdict::Broken(report.render()) }];
    };
    let case = |test| {
        let start = Instant::now();
        let result = runner::run(&suite, test, &report);
        say(&format!("{}  {}: {}", if result.is_ok() { "ok  " } else { "FAIL" }, path.display(), test.name));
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
