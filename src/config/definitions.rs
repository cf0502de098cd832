//! Finds the blocks that are not built in: the embedded ones, and the user's.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use include_dir::{Dir, include_dir};

use super::composite::Composite;
use super::yaml;
use crate::library;
use crate::source::diagnostic::{Diagnostic, FileId, Located, Report, Span};
use crate::source::text_file;
use crate::st;
use crate::st::tree::{Declaration, Unit};
use crate::value::{NameMap, NameRef};

static EMBEDDED: Dir = include_dir!("$CARGO_MANIFEST_DIR/blocks");

const FOLDER_DEPTH: usize = 8;

pub enum Definition {
    Composite(Composite),
    Unit(Unit),
    Type(Declaration),
}

#[derive(Default)]
pub struct Definitions {
    pub standard: NameMap<Definition>,
    pub standard_files: Vec<FileId>,
    pub user: NameMap<Definition>,
    /// The user's VAR_GLOBAL.
    pub globals: NameMap<Declaration>,
    /// The name and the text of each file that could not be parsed.
    unparsed: Vec<String>,
}

impl Definition {
    pub fn name(&self) -> &Located<String> {
        match self {
            Definition::Composite(composite) => &composite.name,
            Definition::Unit(unit) => &unit.name,
            Definition::Type(declaration) => &declaration.name,
        }
    }
}

fn is_source(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let stem = [".yaml", ".yml", ".st"].iter().find_map(|extension| name.strip_suffix(extension));
    !name.starts_with('.') && stem.is_some_and(|stem| !stem.ends_with(".test"))
}

/// The file's definitions and its global variables.
fn parse(path: &Path, text: &str, report: &mut Report) -> (Vec<Definition>, Vec<Declaration>) {
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("st")) {
        let file = st::file(&path.display().to_string(), text, report);
        return (
            file.types.into_iter().map(Definition::Type).chain(file.units.into_iter().map(Definition::Unit)).collect(),
            file.globals,
        );
    }
    let root = yaml::parse(&path.display().to_string(), text, report);
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    (
        root.and_then(|root| Composite::read(&root, &stem, report)).map(Definition::Composite).into_iter().collect(),
        Vec::new(),
    )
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

impl Definitions {
    /// The embedded library alone.
    pub fn standard(report: &mut Report) -> Self {
        let mut definitions = Self::default();
        for file in EMBEDDED.files().filter(|file| is_source(file.path())) {
            let parsed = parse(
                &Path::new("(standard library)").join(file.path()),
                file.contents_utf8().unwrap_or_default(),
                report,
            );
            definitions.standard_files.extend(parsed.0.first().map(|definition| definition.name().span.file));
            definitions
                .standard
                .extend(parsed.0.into_iter().map(|definition| (definition.name().value.as_str().into(), definition)));
        }
        definitions
    }

    /// The embedded library, then `blocks/` in `folder`, then `paths`.
    pub fn load(folder: &Path, paths: &[Located<String>], report: &mut Report) -> Self {
        let mut definitions = Self::standard(report);
        report.note_path(&folder.join("blocks"));
        let beside = Some(folder.join("blocks")).filter(|path| path.is_dir()).map(|path| (path, None));
        let mut seen = HashSet::new();
        for (path, span) in
            beside.into_iter().chain(paths.iter().map(|path| (folder.join(&path.value), Some(path.span))))
        {
            definitions.add_path(&path, span, &mut seen, report);
        }
        definitions
    }

    /// Whether a file with a syntax error may define `name`, which is then not to be called unknown.
    pub fn may_be_unparsed(&self, name: &str) -> bool {
        let name = name.to_ascii_lowercase();
        let is_in_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
        self.unparsed.iter().any(|text| {
            text.match_indices(&name)
                .any(|(at, _)| !text[..at].ends_with(is_in_word) && !text[at + name.len()..].starts_with(is_in_word))
        })
    }

    #[cfg(test)]
    pub fn add_text(&mut self, name: &str, text: &str, report: &mut Report) {
        self.add_file(Path::new(name), text, &mut HashSet::new(), report);
    }

    fn add_path(&mut self, path: &Path, span: Option<Span>, seen: &mut HashSet<PathBuf>, report: &mut Report) {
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
        let mut here = HashSet::new();
        for file in files.iter().filter(|file| seen.insert(file.canonicalize().unwrap_or_else(|_| file.to_path_buf())))
        {
            report.note_path(file);
            match text_file::read(file) {
                Ok(text) => self.add_file(file, &text, &mut here, report),
                Err(why) => complain(why, report),
            }
        }
    }

    fn add_file(&mut self, path: &Path, text: &str, here: &mut HashSet<String>, report: &mut Report) {
        let errors = report.errors_so_far();
        let (definitions, globals) = parse(path, text, report);
        if report.errors_so_far() > errors {
            let stem = path.file_stem().unwrap_or_default().to_string_lossy();
            self.unparsed.extend([stem.to_ascii_lowercase(), text.to_ascii_lowercase()]);
        }
        definitions.into_iter().for_each(|definition| self.add(definition, here, report));
        for global in globals {
            let Located { value: name, span } = global.name.clone();
            if let Some(first) = self.globals.insert(name.as_str().into(), global) {
                report.error(span, format!("`{name}` is declared twice")).also(first.name.span, "first here");
            }
        }
    }

    /// `here` has the names that the same folder has defined.
    fn add(&mut self, definition: Definition, here: &mut HashSet<String>, report: &mut Report) {
        let Located { value: name, span } = definition.name().clone();
        let is_new_here = here.insert(name.to_ascii_uppercase());
        match self.user.shift_remove(&NameRef(&name)) {
            Some(other) if is_new_here => {
                _ = report.warning(span, format!("this `{name}` hides another")).also(other.name().span, "hidden")
            }
            Some(other) => {
                _ = report.error(span, format!("`{name}` is defined twice")).also(other.name().span, "first here")
            }
            None if self.standard.contains_key(&NameRef(&name)) || library::find(&name).is_some() => {
                report
                    .warning(span, format!("this `{name}` hides the standard one"))
                    .help("the standard library's own blocks go on using the standard one");
            }
            None => {}
        }
        self.user.insert(name.into(), definition);
    }
}
