//! A report for a person, or for an editor.

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde_json::{Value, json};

use super::{Diagnostic, MAX_SHOWN, Report, Severity, Source, Span};
use crate::source::secrets::Masked;

impl Diagnostic {
    /// `text` is its message or its help.
    fn without_secrets(&self, text: &str, sources: &[Masked]) -> String {
        match self.span.and_then(|span| Some((sources.get(span.file.0 as usize)?, span))) {
            Some((source, span)) => source.scrub(text, span.start as usize..span.end as usize),
            None => Masked::plain("").scrub(text, 0..0),
        }
    }
}

impl Report {
    fn masked(&self) -> Vec<Masked<'_>> {
        let is_quoted = self.distinct().iter().any(|(each, _)| each.span.is_some() || !each.related.is_empty());
        let may_have_secrets = |source: &Source| is_quoted && !source.path.ends_with(".st");
        let sources = self.sources.iter();
        sources
            .map(|each| if may_have_secrets(each) { Masked::new(&each.text) } else { Masked::plain(&each.text) })
            .collect()
    }

    /// Lines and columns count from 1, and columns in characters. The end is just after the last.
    fn json_place(&self, span: Option<Span>) -> Value {
        let Some((span, source)) = span.and_then(|span| Some((span, self.sources.get(span.file.0 as usize)?))) else {
            return json!({"file": null});
        };
        let [(line, column), (end_line, end_column)] = [span.start, span.end].map(|at| {
            let before = &source.text[..source.text.floor_char_boundary(at as usize)];
            let column = before.chars().rev().take_while(|c| *c != '\n').count();
            (1 + memchr::memchr_iter(b'\n', before.as_bytes()).count(), 1 + column)
        });
        json!({"file": source.path, "line": line, "column": column, "end_line": end_line, "end_column": end_column})
    }

    pub fn json(&self) -> Value {
        let texts = self.masked();
        let one = |(diagnostic, _): (&Diagnostic, usize)| {
            let related = diagnostic.related.iter().map(|(span, label)| {
                let mut place = self.json_place(Some(self.copies.original(*span)));
                place["message"] = label.as_str().into();
                place
            });
            let turn = diagnostic.turn.as_ref().map_or(String::new(), |turn| format!(", where {turn}"));
            let mut entry = self.json_place(diagnostic.span);
            entry["severity"] = if diagnostic.severity == Severity::Error { "error" } else { "warning" }.into();
            entry["message"] = (diagnostic.without_secrets(&diagnostic.message, &texts) + &turn).into();
            entry["help"] = diagnostic.help.as_ref().map(|help| diagnostic.without_secrets(help, &texts)).into();
            entry["related"] = related.collect();
            entry
        };
        self.distinct().into_iter().take(MAX_SHOWN).map(one).collect()
    }

    /// Every diagnostic with its source line; empty when there is none.
    pub fn render(&self) -> String {
        self.render_in(false)
    }

    pub fn render_in(&self, has_colour: bool) -> String {
        let (all, texts) = (self.distinct(), self.masked());
        let renderer = if has_colour { Renderer::styled() } else { Renderer::plain() };
        let mut out: String = all
            .iter()
            .take(MAX_SHOWN)
            .map(|(d, turns)| self.render_one(d, *turns, &texts, &renderer) + "\n\n")
            .collect();
        if all.len() > MAX_SHOWN {
            out += &format!("… and {} more\n", all.len() - MAX_SHOWN);
        }
        out
    }

    fn render_one(&self, diagnostic: &Diagnostic, turns: usize, texts: &[Masked], renderer: &Renderer) -> String {
        let level = match diagnostic.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let scrub = |text: &str| diagnostic.without_secrets(text, texts);
        let mut group = annotate_snippets::Group::with_title(level.primary_title(scrub(&diagnostic.message)));
        let others = if turns > 1 { format!(", and in {} more of its turns", turns - 1) } else { String::new() };
        let turn = diagnostic.turn.as_ref().map(|turn| format!("where {turn}{others}"));
        let primary = diagnostic.span.map(|span| (span, AnnotationKind::Primary, turn));
        let related = diagnostic.related.iter().map(|(span, label)| {
            let label = self.copies.turn(*span).map_or(label.clone(), |turn| format!("{label}, where {turn}"));
            (self.copies.original(*span), AnnotationKind::Context, Some(label))
        });
        let marks: Vec<_> = primary.into_iter().chain(related).collect();
        for in_file in marks.chunk_by(|a, b| a.0.file == b.0.file) {
            let Some(source) = self.sources.get(in_file[0].0.file.0 as usize) else { continue };
            let text = &*texts[in_file[0].0.file.0 as usize].text;
            let boundary = |at: u32| text.floor_char_boundary(at as usize);
            let annotations = in_file
                .iter()
                .map(|(span, kind, label)| kind.span(boundary(span.start)..boundary(span.end)).label(label.as_deref()));
            group = group.element(Snippet::source(text).path(&source.path).annotations(annotations));
        }
        if let Some(help) = &diagnostic.help {
            group = group.element(Level::HELP.message(scrub(help)));
        }
        let source =
            diagnostic.span.and_then(|span| Some((&self.sources.get(span.file.0 as usize)?.text, span.start as usize)));
        let line =
            source.and_then(|(text, at)| text[text.get(..at)?.rfind('\n').map_or(0, |end| end + 1)..].lines().next());
        if line.is_some_and(|line| line.contains('\u{a0}')) {
            group = group.element(Level::NOTE.message("this line has a no-break space; replace it with a plain one"));
        }
        renderer.render(&[group])
    }
}
