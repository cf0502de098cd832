//! Builds a tree of [`Node`]s from YAML text: anchors, `<<`, and the usual slips. The tree is yet to be expanded.

use std::path::Path;

use foldhash::{HashMap, HashMapExt, HashSet};
use granit_parser::{Event, Parser, ScalarStyle, ScanError, StrInput};

use super::node::{Entry, Kind, Node};
use crate::limits;
use crate::source::diagnostic::{Diagnostic, FileId, Located, Report, Span};
use crate::source::text_file;
use crate::st::Parsed;

/// `None` if the file cannot be read or is not YAML.
pub fn load(path: &Path, report: &mut Report) -> Option<Node> {
    parse(&path.display().to_string(), &read(path, report)?, report)
}

pub fn read(path: &Path, report: &mut Report) -> Option<String> {
    report.note_path(path);
    text_file::read(path).map_err(|why| report.push(Diagnostic::unplaced(why))).ok()
}

pub fn parse(path: &str, text: &str, report: &mut Report) -> Option<Node> {
    if let Some(excess) = excess(text) {
        report.push(Diagnostic::unplaced(format!("{path} has more than {excess}")));
        return None;
    }
    let file = report.add_source(path, text);
    let parser = Parser::new_from_str(text);
    let mut builder = Builder { text, file, parser, report, anchors: HashMap::new(), size: 0, deepest: 0 };
    builder.document().map_err(|error| builder.report.push(*error)).ok()
}

/// Tells by its punctuation that a huge file is past a limit, which reading it would take long to show.
fn excess(text: &str) -> Option<String> {
    if text.len() < limits::YAML_NODES {
        return None;
    }
    let count = |mark: &str| memchr::memmem::find_iter(text.as_bytes(), mark).count();
    match () {
        () if count("type: ") > limits::VARIABLES => Some(format!("{} variables and pins", limits::VARIABLES)),
        () if count(",").max(count("- ")).max(count(": ")) > limits::YAML_NODES => {
            Some(format!("{} values", limits::YAML_NODES))
        }
        () => None,
    }
}

struct Anchored {
    node: Node,
    size: usize,
    height: usize,
}

struct Builder<'a> {
    text: &'a str,
    file: FileId,
    parser: Parser<'a, StrInput<'a>>,
    report: &'a mut Report,
    anchors: HashMap<usize, Anchored>,
    /// Of the tree so far, roughly in nodes.
    size: usize,
    deepest: usize,
}

impl<'a> Builder<'a> {
    fn next(&mut self) -> Parsed<(Event<'a>, Span)> {
        match self.parser.next_event() {
            Some(Ok((event, span))) => {
                let at = span.byte_range().unwrap_or_default();
                Ok((event, Span::new(self.file, at.start, at.end.max(at.start))))
            }
            Some(Err(error)) => Err(self.syntax_error(&error).into()),
            None => Ok((Event::stream_end(), Span::new(self.file, self.text.len(), self.text.len()))),
        }
    }

    fn document(&mut self) -> Parsed<Node> {
        let mut root = None;
        loop {
            match self.next()? {
                (Event::StreamEnd { .. }, span) => {
                    return root.ok_or_else(|| Diagnostic::error(span, "the file is empty").into());
                }
                (event, span) if event.is_node() => {
                    let node = self.node(event, span, 0)?;
                    if root.is_none() {
                        root = Some(node);
                    } else if !matches!(node.kind, Kind::Null) {
                        return Err(
                            Diagnostic::error(span, "a second YAML document starts here; remove the `---`").into()
                        );
                    }
                }
                _ => {}
            }
        }
    }

    fn grow(&mut self, size: usize, depth: usize, span: Span) -> Parsed<()> {
        self.size += size;
        self.deepest = self.deepest.max(depth);
        let complaint = match () {
            () if depth > limits::YAML_DEPTH => format!("this is nested more than {} deep", limits::YAML_DEPTH),
            () if self.size > limits::YAML_NODES => {
                format!("the file expands to more than {} values", limits::YAML_NODES)
            }
            () => return Ok(()),
        };
        Err(Diagnostic::error(span, complaint).into())
    }

    fn node(&mut self, event: Event<'a>, mut span: Span, depth: usize) -> Parsed<Node> {
        let (size_before, deepest_before) = (self.size, std::mem::replace(&mut self.deepest, depth));
        let anchor = event.anchor_id();
        self.grow(1 + event.scalar().map_or(0, |(text, _)| text.len() / 32), depth, span)?;
        if event.tag().is_some_and(|tag| tag.core_suffix() != Some("str")) {
            self.report
                .error(span, "YAML tags (`!name`) have no meaning here")
                .help("to negate a value, write `NOT name`");
        }
        let kind = match event {
            Event::Scalar { value, style, .. } => self.scalar(&value, style, &mut span),
            Event::SequenceStart { .. } => self.list(&mut span, depth)?,
            Event::MappingStart { .. } => self.map(&mut span, depth)?,
            _ => {
                let id = event.alias_id().filter(|id| self.anchors.contains_key(id));
                let id = id.ok_or_else(|| Diagnostic::error(span, "an alias cannot stand inside its own anchor"))?;
                self.grow(self.anchors[&id].size, depth + self.anchors[&id].height, span)?;
                span = self.anchors[&id].node.span;
                self.anchors[&id].node.kind.clone()
            }
        };
        let node = Node { span, kind };
        if let Some(anchor) = anchor {
            let size = self.size - size_before;
            self.grow(size, depth, span)?;
            self.anchors.insert(anchor, Anchored { node: node.clone(), size, height: self.deepest - depth });
        }
        self.deepest = self.deepest.max(deepest_before);
        Ok(node)
    }

    fn source(&self, span: Span) -> &'a str {
        self.text.get(span.start as usize..span.end as usize).unwrap_or("")
    }

    fn scalar(&mut self, text: &str, style: ScalarStyle, span: &mut Span) -> Kind {
        let is_plain = matches!(style, ScalarStyle::Plain { .. });
        if is_plain && matches!(text, "" | "~" | "null" | "Null" | "NULL") {
            return Kind::Null;
        }
        if is_plain && text.starts_with(['“', '‘', '„']) && text.ends_with(['”', '’', '“']) {
            self.report
                .warning(*span, "curly quotes are not YAML's, so they are part of this value")
                .help("use straight ones");
        }
        if text.contains("${") {
            return Kind::Template(text.into());
        }
        let unquoted = Span { start: span.start + 1, end: span.start + 1 + text.len() as u32, ..*span };
        if !is_plain && self.source(unquoted) == text {
            *span = unquoted;
        }
        Kind::Scalar { text: text.into(), verbatim: self.source(*span) == text }
    }

    fn list(&mut self, span: &mut Span, depth: usize) -> Parsed<Kind> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                (event, at) if event.is_node() => items.push(self.node(event, at, depth + 1)?),
                (_, end) => {
                    *span = self.extent(*span, end);
                    return Ok(Kind::List(items.into()));
                }
            }
        }
    }

    /// A collection in brackets is shown whole, and any other by its first character.
    fn extent(&self, start: Span, end: Span) -> Span {
        if self.source(end).starts_with([']', '}']) { start.to(Span { end: end.start + 1, ..end }) } else { start }
    }

    fn map(&mut self, span: &mut Span, depth: usize) -> Parsed<Kind> {
        let (mut entries, mut merged) = (Vec::<Entry>::new(), Vec::new());
        loop {
            let (event, key_span) = self.next()?;
            if !event.is_node() {
                *span = self.extent(*span, key_span);
                break;
            }
            let Some((key, _)) = event.scalar() else {
                return Err(Diagnostic::error(key_span, "a key must be plain text").into());
            };
            let key = Located::new(Box::<str>::from(key), key_span);
            let (event, value_span) = self.next()?;
            let value = self.node(event, value_span, depth + 1)?;
            let has_colon =
                self.text.get(key_span.end as usize..).is_some_and(|rest| rest.trim_start().starts_with(':'));
            if !has_colon && matches!(value.kind, Kind::Null) {
                self.stray_key(&key, entries.last_mut());
            } else if &*key.value == "<<" {
                value.items().iter().for_each(|map| merged.extend_from_slice(map.entries(self.report)));
            } else {
                entries.push(Entry { key, value });
            }
        }
        self.drop_repeated(&mut entries);
        if !merged.is_empty() {
            let mut taken: HashSet<_> = entries.iter().map(|entry| entry.key.value.to_ascii_lowercase()).collect();
            entries.extend(merged.into_iter().filter(|entry| taken.insert(entry.key.value.to_ascii_lowercase())));
        }
        Ok(Kind::Map(entries.into()))
    }

    fn drop_repeated(&mut self, entries: &mut Vec<Entry>) {
        let mut seen = HashMap::with_capacity(entries.len());
        let firsts =
            Vec::from_iter(entries.iter().map(|entry| *seen.entry(&entry.key.value).or_insert(entry.key.span)));
        let mut firsts = firsts.into_iter();
        drop(seen);
        entries.retain(|Entry { key, .. }| {
            let first = firsts.next().unwrap_or(key.span);
            if first != key.span {
                self.report.error(key.span, format!("`{}` is given twice", key.value)).also(first, "first here");
            }
            first == key.span
        });
    }

    /// Inside `{…}`, text after a comma becomes a key without a value.
    fn stray_key(&mut self, key: &Located<Box<str>>, before: Option<&mut Entry>) {
        let before = before.map(|entry| &mut entry.value);
        if key.value.contains(":=") {
            self.report.error(key.span, "YAML gives a value with `key: value`, not with `:=`");
        } else if key.value.split_once(':').is_some_and(|(name, _)| crate::value::Name::is_identifier(name)) {
            self.report.error(key.span, format!("`{}` has no value", key.value)).help("put a space after the colon");
        } else if let Some(before) = before {
            let (Kind::Scalar { text, .. } | Kind::Template(text)) = &before.kind else {
                if !matches!(before.kind, Kind::Invalid) {
                    self.report.error(key.span, format!("`{}` has no value", key.value));
                }
                return;
            };
            let is_decimal = !text.contains('(')
                && text.ends_with(|c: char| c.is_ascii_digit())
                && key.value.starts_with(|c: char| c.is_ascii_digit());
            let help = if is_decimal {
                "a number takes a decimal point, not a comma"
            } else {
                "put the whole value in double quotes"
            };
            self.report.error(before.span.to(key.span), "inside `{…}`, a comma ends the value").help(help);
            before.kind = Kind::Invalid;
        } else {
            self.report.error(key.span, format!("`{}` has no value", key.value));
        }
    }

    fn syntax_error(&self, error: &ScanError) -> Diagnostic {
        let at = self.text.floor_char_boundary(error.marker().byte_offset().unwrap_or(0));
        let start = self.text[..at].rfind('\n').map_or(0, |newline| newline + 1);
        let line = self.text[start..].lines().next().unwrap_or("");
        let help = match line {
            _ if line[..line.len() - line.trim_start().len()].contains('\t') => {
                "the indentation has a tab; YAML takes only spaces"
            }
            _ if line.contains(['“', '”', '‘', '’']) => {
                "this line has curly quotes; YAML knows only straight ones"
            }
            _ if line.contains(":=") => {
                "YAML gives a value with `key: value`, not with `:=`; in a call, quote the whole wire"
            }

            _ => "check the indentation, and put a value in double quotes if it has any of `[ ] { } , : # % * & ${`",
        };
        Diagnostic::error(Span::new(self.file, at, at), format!("not valid YAML: {}", error.info())).with_help(help)
    }
}
