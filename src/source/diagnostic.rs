//! Errors and warnings that point at a place in a user's file.

mod render;

use std::collections::HashSet;
use std::sync::{Arc, OnceLock};

use super::copies::Copies;

/// Past this many, diagnostics are only counted: rendering and suggesting cost a pass each.
const MAX_SHOWN: usize = 200;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FileId(pub(super) u32);

/// A range of bytes in a source file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub file: FileId,
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(file: FileId, start: usize, end: usize) -> Self {
        Self { file, start: start as u32, end: end as u32 }
    }

    pub fn to(self, last: Span) -> Span {
        Span { end: last.end.max(self.end), ..self }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Located<T> {
    pub value: T,
    pub span: Span,
}

impl<T> Located<T> {
    pub fn new(value: T, span: Span) -> Self {
        Self { value, span }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug)]
pub struct Diagnostic {
    severity: Severity,
    message: String,
    span: Option<Span>,
    related: Vec<(Span, String)>,
    help: Option<String>,
    is_about_a_limit: bool,
    /// Of the repetition that it is in, such as `n = 3`.
    turn: Option<Arc<str>>,
}

impl Diagnostic {
    pub fn error(span: Span, message: impl Into<String>) -> Self {
        Self { span: Some(span), ..Self::unplaced(message) }
    }

    pub fn unplaced(message: impl Into<String>) -> Self {
        Self {
            severity: Severity::Error,
            message: message.into(),
            span: None,
            related: Vec::new(),
            help: None,
            is_about_a_limit: false,
            turn: None,
        }
    }

    pub fn into_warning(self) -> Self {
        Self { severity: Severity::Warning, ..self }
    }

    pub fn about_a_limit(self) -> Self {
        Self { is_about_a_limit: true, ..self }
    }

    pub fn file(&self) -> Option<FileId> {
        self.span.map(|span| span.file)
    }

    pub fn is_in(&self, files: &HashSet<FileId>) -> bool {
        self.file().is_some_and(|file| files.contains(&file))
    }

    /// Adds a line to its help.
    pub fn also_help(&mut self, help: &str) {
        self.help = Some(self.help.take().map_or(help.to_owned(), |first| format!("{first}\n{help}")));
    }

    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.help(help);
        self
    }

    pub fn help(&mut self, help: impl Into<String>) -> &mut Self {
        self.help = Some(help.into());
        self
    }

    /// Points at a second place, such as the other end of a wire.
    pub fn also(&mut self, span: Span, label: impl Into<String>) -> &mut Self {
        self.related.push((span, label.into()));
        self
    }
}

#[derive(Debug)]
struct Source {
    path: String,
    text: String,
    line_ends: OnceLock<Vec<usize>>,
}

/// The files that were read, and everything found wrong with them.
#[derive(Debug, Default)]
pub struct Report {
    sources: Vec<Source>,
    pub copies: Copies,
    /// Files and folders that were looked for, whether or not they could be read.
    paths: indexmap::IndexSet<String>,
    diagnostics: Vec<Diagnostic>,
    /// Nobody will read it.
    silent: bool,
    errors: usize,
}

impl Report {
    /// For a trial run whose errors are thrown away.
    pub fn silent() -> Self {
        Self { silent: true, ..Self::default() }
    }

    /// Whether further diagnostics will go unseen, so that suggestions are not worth finding.
    pub fn is_full(&self) -> bool {
        self.silent || self.diagnostics.len() >= MAX_SHOWN
    }

    pub fn is_silent(&self) -> bool {
        self.silent
    }

    /// Whether there are so many errors that looking for more is a waste of time.
    pub fn is_hopeless(&self) -> bool {
        self.errors > 50 * MAX_SHOWN
    }

    /// With repeats, so that any new error changes it.
    pub fn errors_so_far(&self) -> usize {
        self.errors
    }

    /// Adds a line of help to the latest diagnostic, if that is about `span`.
    pub fn add_help(&mut self, span: Span, help: String) {
        let span = self.copies.original(span);
        if let Some(latest) = self.diagnostics.last_mut().filter(|latest| latest.span == Some(span)) {
            latest.also_help(&help);
        }
    }

    pub fn add_source(&mut self, path: impl Into<String>, text: impl Into<String>) -> FileId {
        self.sources.push(Source { path: path.into(), text: text.into(), line_ends: OnceLock::new() });
        FileId(self.sources.len() as u32 - 1)
    }

    /// The id that the next source will get.
    pub fn next_file(&self) -> FileId {
        FileId(self.sources.len() as u32)
    }

    /// Takes out the errors that are in `files`, but for those about limits.
    pub fn withdraw(&mut self, files: &HashSet<FileId>) -> Vec<Diagnostic> {
        let is_wanted =
            |each: &mut Diagnostic| each.severity == Severity::Error && !each.is_about_a_limit && each.is_in(files);
        let withdrawn = Vec::from_iter(self.diagnostics.extract_if(.., is_wanted));
        self.errors -= withdrawn.len();
        withdrawn
    }

    pub fn push(&mut self, mut diagnostic: Diagnostic) -> &mut Diagnostic {
        if let Some(span) = diagnostic.span {
            diagnostic.turn = diagnostic.turn.or(self.copies.turn(span));
            diagnostic.span = Some(self.copies.original(span));
        }
        self.errors += usize::from(diagnostic.severity == Severity::Error);
        self.diagnostics.push_mut(diagnostic)
    }

    pub fn error(&mut self, span: Span, message: impl Into<String>) -> &mut Diagnostic {
        self.push(Diagnostic::error(span, message))
    }

    pub fn past_limit(&mut self, span: Span, message: impl Into<String>) {
        self.push(Diagnostic::error(span, message).about_a_limit());
    }

    pub fn is_past_a_limit(&self) -> bool {
        self.diagnostics.iter().any(|diagnostic| diagnostic.is_about_a_limit)
    }

    /// Of what `trial` reports, keeps only that a limit is passed.
    pub fn only_limits<T>(&mut self, trial: impl FnOnce(&mut Self) -> T) -> T {
        let (count, errors) = (self.diagnostics.len(), self.errors);
        let result = trial(self);
        let found = self.diagnostics.split_off(count);
        self.errors = errors;
        found.into_iter().filter(|diagnostic| diagnostic.is_about_a_limit).for_each(|limit| _ = self.push(limit));
        result
    }

    pub fn warning(&mut self, span: Span, message: impl Into<String>) -> &mut Diagnostic {
        self.push(Diagnostic::error(span, message).into_warning())
    }

    /// Reports `name` as an unknown `what`, with the nearest candidate.
    pub fn unknown(
        &mut self,
        span: Span,
        what: &str,
        name: &str,
        candidates: impl IntoIterator<Item: AsRef<str>>,
    ) -> &mut Diagnostic {
        let near = if self.is_full() { None } else { nearest(name, candidates) };
        let diagnostic = self.error(span, format!("unknown {what} `{name}`"));
        diagnostic.help = near.map(|near| format!("did you mean `{}`?", near.as_ref()));
        diagnostic
    }

    /// Like [`Report::unknown`], listing the candidates when none is near.
    pub fn unknown_among(&mut self, span: Span, what: &str, name: &str, candidates: &[&str]) -> &mut Diagnostic {
        let diagnostic = self.unknown(span, what, name, candidates.iter().copied());
        if diagnostic.help.is_none() && !candidates.is_empty() {
            diagnostic.help(format!("expected one of: {}", candidates.join(", ")));
        }
        diagnostic
    }

    pub fn note_path(&mut self, path: &std::path::Path) {
        self.paths.insert(path.display().to_string());
    }

    /// All that the result depends on.
    pub fn files(&self) -> Vec<String> {
        self.paths.iter().cloned().collect()
    }

    pub fn error_count(&self) -> usize {
        self.distinct().iter().filter(|(d, _)| d.severity == Severity::Error).count()
    }

    pub fn is_empty(&self) -> bool {
        self.diagnostics.is_empty()
    }

    pub fn has_errors(&self) -> bool {
        self.errors > 0
    }

    pub fn text(&self, span: Span) -> &str {
        if let Some(text) = self.copies.text(span) {
            return text;
        }
        let span = self.copies.original(span);
        let source = self.sources.get(span.file.0 as usize);
        source.and_then(|s| s.text.get(span.start as usize..span.end as usize)).unwrap_or("")
    }

    pub fn path(&self, file: FileId) -> &str {
        self.sources.get(file.0 as usize).map_or("", |source| &source.path)
    }

    /// The path and the text of each file.
    pub fn sources(&self) -> impl Iterator<Item = (&str, &str)> {
        self.sources.iter().map(|source| (source.path.as_str(), source.text.as_str()))
    }

    /// `path:line`.
    pub fn place(&self, span: Span) -> String {
        let span = self.copies.original(span);
        let Some(source) = self.sources.get(span.file.0 as usize) else { return String::new() };
        let ends = source.line_ends.get_or_init(|| memchr::memchr_iter(b'\n', source.text.as_bytes()).collect());
        let line = 1 + ends.partition_point(|end| *end < span.start as usize);
        format!("{}:{line}", source.path)
    }

    /// In file order, without the repeats that a block used many times produces. Each has its number of turns.
    fn distinct(&self) -> Vec<(&Diagnostic, usize)> {
        let (mut seen, mut distinct) = (HashSet::new(), indexmap::IndexMap::new());
        for d in self.diagnostics.iter().filter(|d| seen.insert((d.span, &d.message, &d.turn))) {
            distinct.entry((d.span, &d.message)).or_insert((d, 0)).1 += 1;
        }
        let mut distinct = Vec::from_iter(distinct.into_values());
        distinct.sort_by_key(|(d, _)| (d.severity == Severity::Warning, d.span));
        distinct
    }
}

/// The candidate that `name` is most likely a misspelling of.
pub fn nearest<T: AsRef<str>>(name: &str, candidates: impl IntoIterator<Item = T>) -> Option<T> {
    let name = name.to_ascii_lowercase();
    let allowed = ((name.len() + 1) / 4).clamp(1, 3);
    // Among names this short, one with another letter is another name: SUB is no SUM.
    let has_other_letter = |candidate: &str| {
        let (candidate, mut letters) = (candidate.to_ascii_lowercase(), name.chars());
        name.len() <= 3 && letters.any(|c| !candidate.contains(c)) && candidate.chars().any(|c| !name.contains(c))
    };
    // And one with a letter less: NAND is no AND, nor SINH SIN. A doubled letter is a slip, though.
    let is_doubled = name.as_bytes().windows(2).any(|pair| pair[0] == pair[1]);
    let is_shortened = |candidate: &str| name.len() <= 5 && candidate.len() < name.len() && !is_doubled;
    candidates
        .into_iter()
        .filter(|candidate| !is_shortened(candidate.as_ref()))
        .filter(|candidate| {
            candidate.as_ref().len().abs_diff(name.len()) <= allowed && !has_other_letter(candidate.as_ref())
        })
        .map(|candidate| (strsim::osa_distance(&name, &candidate.as_ref().to_ascii_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= allowed && *distance < name.len())
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}
