//! No file of the compiler imports one that imports it, however indirectly.

use std::path::{Path, PathBuf};

use crate::compile::ir::digraph::Digraph;

/// Each file's module path and text.
fn modules(folder: &Path, path: &str, found: &mut Vec<(String, String)>) {
    let mut entries: Vec<PathBuf> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    entries.sort();
    for entry in entries {
        match entry.file_stem().unwrap().to_str().unwrap() {
            "tests" => {}
            name if entry.is_dir() => modules(&entry, &format!("{path}::{name}"), found),
            "mod" => found.push((path.into(), std::fs::read_to_string(entry).unwrap())),
            name => found.push((format!("{path}::{name}"), std::fs::read_to_string(entry).unwrap())),
        }
    }
}

/// The full paths that the `use` lines of the module `own` name.
fn imports(own: &str, text: &str) -> Vec<String> {
    let parent = own.rsplit_once("::").unwrap().0;
    let declarations = text.split("\nuse ").skip(1).map(|rest| rest.split(';').next().unwrap());
    let paths = declarations.flat_map(|declaration| {
        let (stem, names) = declaration.split_once('{').unwrap_or(("", declaration));
        names.split([',', '}']).map(move |name| format!("{stem}{}", name.trim())).filter(|path| !path.ends_with("::"))
    });
    let full = |path: String| match path.strip_prefix("super") {
        Some(rest) => format!("{parent}{rest}"),
        None if path.starts_with("crate") => path,
        None => format!("{own}::{path}"),
    };
    paths.map(full).collect()
}

#[test]
fn the_compiler_has_no_circle_of_imports() {
    let mut files = Vec::new();
    modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/compile"), "crate::compile", &mut files);
    let file_of = |path: String| {
        let owners =
            (0..files.len()).filter(|index| format!("{path}::").starts_with(&format!("{}::", files[*index].0)));
        owners.max_by_key(|index| files[*index].0.len())
    };
    let graph =
        Digraph(files.iter().map(|(own, text)| imports(own, text).into_iter().filter_map(file_of).collect()).collect());
    assert!(graph.0.iter().flatten().count() > 2 * files.len());
    let component = graph.components();
    for (index, imported) in graph.0.iter().enumerate() {
        let circle = imported.iter().find(|other| **other != index && component[**other] == component[index]);
        assert_eq!(circle.map(|other| &files[*other].0), None, "{} is in a circle with it", files[index].0);
    }
}
