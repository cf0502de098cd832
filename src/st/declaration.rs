//! The grammar of a file: units, types and variables.

use super::ast::{Expression, ExpressionKind, Identifier, Literal};
use super::legacy_text;
use super::lexer::Token;
use super::location::Location;
use super::parser::{Parsed, Parser};
use super::tree::{Declaration, File, Section, TypeKind, TypeSyntax, Unit, UnitKind};
use crate::limits;
use crate::source::diagnostic::Diagnostic;

const UNITS: [(&str, UnitKind); 4] = [
    ("FUNCTION", UnitKind::Function),
    ("FUNCTION_BLOCK", UnitKind::FunctionBlock),
    ("FUNCTIONBLOCK", UnitKind::FunctionBlock),
    ("PROGRAM", UnitKind::FunctionBlock),
];

const SECTIONS: [(&str, Section); 7] = [
    ("VAR", Section::Local),
    ("VAR_INPUT", Section::Input),
    ("VAR_OUTPUT", Section::Output),
    ("VAR_IN_OUT", Section::InOut),
    ("VAR_TEMP", Section::Temp),
    ("VAR_EXTERNAL", Section::External),
    ("VAR_GLOBAL", Section::Global),
];

impl Parser<'_> {
    /// After an error it goes on with the next unit.
    pub fn file(&mut self) -> File {
        let mut file = File::default();
        while *self.peek() != Token::End {
            let start = self.span();
            if let Err(error) = self.top_level(&mut file) {
                self.errors.push(*error);
                if self.span() == start {
                    self.advance();
                }
                self.skip_to(|parser| {
                    parser.at("TYPE")
                        || (parser.flavour.is_openplc && parser.at("CONFIGURATION"))
                        || UNITS.iter().any(|(word, _)| {
                            parser.at(word)
                                && !matches!(parser.peek_at(2), Token::Word(w) if w.eq_ignore_ascii_case("WITH"))
                        })
                });
            }
        }
        let has_enables = self.flavour.is_openplc && (self.has_word("EN") || self.has_word("ENO"));
        File { locations: std::mem::take(&mut self.locations), has_enables, ..file }
    }

    fn top_level(&mut self, file: &mut File) -> Parsed<()> {
        self.refuse_other_languages()?;
        let (doc, start) = (self.comment_before(), self.span());
        if let Some((word, kind)) = UNITS.into_iter().find(|(word, _)| self.take(word)) {
            let mut unit = Unit {
                kind,
                name: self.identifier()?,
                span: start,
                doc,
                result: None,
                variables: Vec::new(),
                body: Vec::new(),
                chart: None,
                is_program: word == "PROGRAM",
                sets_eno: false,
                broken: false,
            };
            let errors = self.errors.len();
            self.has_set_eno = false;
            let parsed = self.unit(&mut unit).and_then(|()| self.end_of(word));
            if self.flavour.is_windows_1252 {
                legacy_text::make_room_in(&mut unit);
            }
            unit.span = self.since(start);
            unit.sets_eno = self.has_set_eno;
            unit.broken = parsed.is_err() || self.errors.len() > errors;
            file.globals.extend(unit.variables.extract_if(.., |variable| variable.section == Section::Global));
            file.units.push(unit);
            parsed
        } else if self.take("TYPE") {
            self.declarations(Section::Global, "END_TYPE", &mut file.types)
        } else if self.take("VAR_GLOBAL") {
            self.declarations(Section::Global, "END_VAR", &mut file.globals)
        } else if self.take(";") {
            Ok(())
        } else if self.flavour.is_openplc && file.configuration.is_none() && self.take("CONFIGURATION") {
            file.configuration = Some(self.configuration(&mut file.globals)?);
            Ok(())
        } else if self.at("CONFIGURATION") && !self.flavour.is_openplc {
            let error = Diagnostic::error(self.span(), "CONFIGURATION is not supported in a file of blocks");
            Err(error.with_help("name the file under `openplc: {program: …}`, or name tasks under `tasks:` and programs under `blocks:`").into())
        } else {
            Err(self.expected("FUNCTION, FUNCTION_BLOCK, PROGRAM, TYPE or VAR_GLOBAL").into())
        }
    }

    /// CODESYS 2 also takes FUNCTIONBLOCK, with either end.
    fn end_of(&mut self, word: &str) -> Parsed<()> {
        let word = if word == "FUNCTIONBLOCK" { "FUNCTION_BLOCK" } else { word };
        if word == "FUNCTION_BLOCK" && self.take("END_FUNCTIONBLOCK") {
            Ok(())
        } else {
            self.expect(&format!("END_{word}"))
        }
    }

    fn unit(&mut self, unit: &mut Unit) -> Parsed<()> {
        if unit.kind == UnitKind::Function && self.take(":") {
            unit.result = Some(self.type_syntax()?);
        }
        self.take(";");
        while let Some((_, section)) = SECTIONS.into_iter().find(|(word, _)| self.take(word)) {
            self.declarations(section, "END_VAR", &mut unit.variables)?;
            self.take(";");
        }
        let is_instance = |each: &&Declaration| matches!(&each.ty.kind, super::tree::TypeKind::Named(ty) if crate::value::Scalar::from_name(ty).is_none());
        self.instances = unit.variables.iter().filter(is_instance).map(|each| each.name.value.clone()).collect();
        if self.at_chart() {
            unit.chart = Some(self.chart()?);
        } else {
            unit.body = self.body()?;
        }
        Ok(())
    }

    /// Qualifiers, declarations, and `end`.
    pub fn declarations(&mut self, section: Section, end: &str, into: &mut Vec<Declaration>) -> Parsed<()> {
        let (mut constant, mut retain) = (false, false);
        while let Some(word) =
            ["CONSTANT", "RETAIN", "PERSISTENT", "NON_RETAIN"].into_iter().find(|word| self.take(word))
        {
            constant |= word == "CONSTANT";
            retain |= matches!(word, "RETAIN" | "PERSISTENT");
        }
        while !self.take(end) {
            if !matches!(self.peek_at(1), Token::Symbol(":" | "," | "."))
                && !(1..=2).any(|ahead| matches!(self.peek_at(ahead), Token::Word(word) if Location::is_one(word)))
            {
                return Err(self.expected(&format!("a declaration such as `x : INT;`, or `{end}`")).into());
            }
            let names = self.list(":", |parser| parser.declared_name(section))?;
            let (mut ty, lowest) = (self.type_syntax()?, self.subrange()?);
            let init = self.take(":=").then(|| self.initial_value(&ty)).transpose()?.or(lowest);
            if let Some(init) = init.as_ref().filter(|_| self.flavour.is_windows_1252) {
                legacy_text::make_room(&mut ty, init);
            }
            if !self.take(";") && !self.at("END_TYPE") {
                self.expect_semicolon()?;
            }
            let doc = self.comment_after();
            into.extend(names.into_iter().map(|(name, at)| Declaration {
                name,
                at,
                section,
                constant,
                retain,
                ty: ty.clone(),
                init: init.clone(),
                doc: doc.clone(),
            }));
        }
        Ok(())
    }

    /// With its address. Only an external's name may have dots, as a tag's has.
    fn declared_name(&mut self, section: Section) -> Parsed<(Identifier, Option<Identifier>)> {
        if self.at("AT") && matches!(self.peek_at(1), Token::Word(word) if Location::is_one(word)) {
            let at = self.address()?.ok_or_else(|| self.expected("a name before AT"))?;
            return Ok((at.clone(), Some(at)));
        }
        let name = if section == Section::External { self.path()?.name } else { self.identifier()? };
        if super::is_reserved(&name.value) || (Location::is_one(&name.value) && section != Section::External) {
            return Err(
                Diagnostic::error(name.span, format!("`{}` cannot be a name: it is a keyword", name.value)).into()
            );
        }
        Ok((name, if self.at("AT") { self.address()? } else { None }))
    }

    /// From AT on. `None` if it binds to nothing.
    fn address(&mut self) -> Parsed<Option<Identifier>> {
        self.advance();
        let is_address =
            |word: &str| Location::parse(word).is_some() || (Location::is_one(word) && !self.flavour.is_openplc);
        if !matches!(self.peek(), Token::Word(word) if is_address(word)) {
            return Err(self.expected("an address such as %IX0.0").into());
        }
        let at = self.identifier()?;
        if !self.flavour.is_openplc {
            let warning = Diagnostic::error(
                at.span,
                format!("`AT {}` binds to nothing, so this is an ordinary variable", at.value),
            );
            let help = "wire it as an input or an output, or run the file under `openplc: {program: …}`";
            self.warnings.push(warning.with_help(help).into_warning());
        }
        Ok(Some(at).filter(|_| self.flavour.is_openplc))
    }

    /// CODESYS 2 writes an array's values without brackets.
    fn initial_value(&mut self, ty: &TypeSyntax) -> Parsed<Expression> {
        let start = self.span();
        if !matches!(ty.kind, TypeKind::Array(..)) || self.at("[") {
            return self.initializer();
        }
        let is_repeated = matches!((self.peek(), self.peek_at(1)), (Token::Literal(_), Token::Symbol("(")));
        let mut values = self.repeated()?;
        // A name may be that of a whole array.
        if !is_repeated && !self.at(",") && matches!(values[0].kind, ExpressionKind::Path(_)) {
            return Ok(values.remove(0));
        }
        while self.take(",") {
            values.extend(self.repeated()?);
        }
        Ok(Expression { kind: ExpressionKind::Array(values), span: self.since(start) })
    }

    /// An expression, `[1, 2, 3(0)]` or `(a := 1, b := 2)`.
    fn initializer(&mut self) -> Parsed<Expression> {
        let start = self.span();
        let kind = if self.take("[") {
            ExpressionKind::Array(self.nested(|parser| parser.list("]", Self::repeated))?.concat())
        } else if *self.peek_at(2) == Token::Symbol(":=") && self.take("(") {
            let member = |parser: &mut Self| {
                Ok((parser.identifier()?, parser.expect(":=").and_then(|()| parser.initializer())?))
            };
            ExpressionKind::Struct(self.nested(|parser| parser.list(")", member))?)
        } else {
            return self.expression();
        };
        Ok(Expression { kind, span: self.since(start) })
    }

    fn repeated(&mut self) -> Parsed<Vec<Expression>> {
        let (&Token::Literal(Literal::Whole(count)), Token::Symbol("(")) = (self.peek(), self.peek_at(1)) else {
            return Ok(vec![self.initializer()?]);
        };
        let span = self.span();
        self.advance();
        self.advance();
        let value = self.initializer()?;
        self.expect(")")?;
        let mut size = 0_usize;
        value.walk(0, &mut |_, _| size += 1);
        self.repeated_values =
            self.repeated_values.saturating_add(size.saturating_mul(usize::try_from(count).unwrap_or(usize::MAX)));
        if self.repeated_values > 2 * limits::VALUE_SLOTS as usize {
            return Err(Diagnostic::error(span, "this file repeats too many initial values").about_a_limit().into());
        }
        Ok(vec![value; count as usize])
    }
}
