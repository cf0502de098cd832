//! Reads the files that define blocks, and measures them before their code is parsed.

use std::borrow::Cow;
use std::collections::HashSet;
use std::path::{Path, PathBuf};

use include_dir::{Dir, include_dir};

use super::size::Measure;
use super::{Composite, Definition, Graph, yaml};
use crate::source::diagnostic::{Diagnostic, Report, Span};
use crate::source::text_file;
use crate::st;
use crate::st::tree::Declaration;

static EMBEDDED: Dir = include_dir!("$CARGO_MANIFEST_DIR/blocks");

const FOLDER_DEPTH: usize = 8;

/// A file of blocks whose Structured Text is yet to be parsed.
pub struct Source<'a> {
    path: PathBuf,
    pub text: Cow<'a, str>,
    composite: Option<Composite>,
    pub has_errors: bool,
}

fn is_source(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let stem = [".yaml", ".yml", ".st"].iter().find_map(|extension| name.strip_suffix(extension));
    !name.starts_with('.') && stem.is_some_and(|stem| !stem.ends_with(".test"))
}

impl<'a> Source<'a> {
    pub fn new(path: PathBuf, text: Cow<'a, str>, report: &mut Report) -> Self {
        let (errors, mut source) = (report.errors_so_far(), Self { path, text, composite: None, has_errors: false });
        if !source.is_code() {
            let root = yaml::parse(&source.path.display().to_string(), &source.text, report);
            source.composite = root.and_then(|root| Composite::read(&root, &source.stem(), report));
        }
        Self { has_errors: report.errors_so_far() > errors, ..source }
    }

    fn is_code(&self) -> bool {
        self.path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("st"))
    }

    pub fn stem(&self) -> Cow<'_, str> {
        self.path.file_stem().unwrap_or_default().to_string_lossy()
    }

    /// Its definitions and its global variables.
    pub fn parse(&mut self, report: &mut Report) -> (Vec<Definition>, Vec<Declaration>) {
        if !self.is_code() {
            return (Vec::from_iter(self.composite.take().map(Definition::Composite)), Vec::new());
        }
        let errors = report.errors_so_far();
        let file = st::file(&self.path.display().to_string(), &self.text, report);
        self.has_errors = report.errors_so_far() > errors;
        let types = file.types.into_iter().map(Definition::Type);
        (types.chain(file.units.into_iter().map(Definition::Unit)).collect(), file.globals)
    }
}

pub fn embedded(report: &mut Report) -> Vec<Source<'static>> {
    let source = |file: &'static include_dir::File| {
        let text = file.contents_utf8().unwrap_or_default();
        Source::new(Path::new("(standard library)").join(file.path()), text.into(), report)
    };
    EMBEDDED.files().filter(|file| is_source(file.path())).map(source).collect()
}

/// The files at `path` that are not among those `seen`.
pub fn read(path: &Path, span: Option<Span>, seen: &mut HashSet<PathBuf>, report: &mut Report) -> Vec<Source<'static>> {
    let complain = |why: String, report: &mut Report| {
        _ = report.push(span.map_or(Diagnostic::unplaced(&why), |span| Diagnostic::error(span, &why)))
    };
    let mut files = Vec::new();
    report.note_path(path);
    if path.is_file() {
        files.push(path.to_owned());
    } else if let Err(error) = collect_files(path, 0, &mut files, report) {
        complain(format!("cannot read {}: {error}", path.display()), report);
    }
    files.retain(|file| seen.insert(file.canonicalize().unwrap_or_else(|_| file.clone())));
    let source = |file: PathBuf| {
        report.note_path(&file);
        let text = text_file::read(&file).map_err(|why| complain(why, report)).ok()?;
        Some(Source::new(file, text.into(), report))
    };
    files.into_iter().filter_map(source).collect()
}

/// The limit that `plant`, or a file by itself, is past.
pub fn excess(standard: &[Source], folders: &[Vec<Source>], plant: &Graph) -> Option<Diagnostic> {
    let (mut measure, users) = (Measure::default(), folders.iter().flatten().map(|source| (source, true)));
    for (source, is_users) in standard.iter().map(|source| (source, false)).chain(users) {
        match source.is_code().then(|| st::census::take(&source.text)) {
            None => source.composite.iter().for_each(|composite| measure.add_composite(composite, is_users)),
            Some(Ok(units)) => measure.add_units(units, is_users),
            Some(Err(limit)) => {
                return Some(Diagnostic::unplaced(format!("{} has more than {limit}", source.path.display())));
            }
        }
    }
    measure.excess(plant)
}

fn collect_files(path: &Path, depth: usize, files: &mut Vec<PathBuf>, report: &mut Report) -> std::io::Result<()> {
    report.note_path(path);
    let mut entries = std::fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    entries.sort();
    for entry in entries {
        let is_hidden = entry.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        if entry.is_dir() && !is_hidden && depth < FOLDER_DEPTH {
            collect_files(&entry, depth + 1, files, report)?;
        } else if entry.is_file() && is_source(&entry) {
            files.push(entry);
        }
    }
    Ok(())
}
