//! JSON Schema, from the tables of keys that the files are checked against.

use serde_json::{Value, json};

use super::section::{Key, Shape};
use crate::value::Scalar;

/// What other languages call our types. Any other name may be a type that the user has yet to write.
const FOREIGN_TYPES: &str = "BIT BOOLEAN CHAR DATETIME DECIMAL DOUBLE DURATION F32 F64 FLOAT FLOAT16 FLOAT32 FLOAT64 I16 \
    I32 I64 I8 INT16 INT32 INT64 INT8 INTEGER LONG NUMBER REAL32 REAL64 S16 S32 SHORT SINGLE STR TEXT U16 U32 U64 U8 \
    UINT16 UINT32 UINT64 UINT8 ULONG USHORT";
const VARIABLE: &str = r"\$\{";

/// The blocks and types that a file can name.
pub struct Library<'a> {
    pub blocks: Vec<Block>,
    pub own_types: Vec<&'a str>,
}

pub struct Block {
    pub name: String,
    pub summary: String,
    /// Each name of an input, with what it means.
    pub inputs: Vec<(String, String)>,
    /// It takes more inputs, numbered on.
    pub is_extensible: bool,
}

pub fn document(title: &str, keys: &'static [Key], library: &Library) -> Value {
    let mut schema = library.shape(&Shape::Section(keys));
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["patternProperties"] = json!({"^x-": {}});
    schema["title"] = title.into();
    schema
}

/// A pattern for any of `words` in any letter case, for which JSON Schema has no flag.
fn any_case<'a>(words: impl IntoIterator<Item = &'a str>) -> String {
    let letter = |c: char| match c.is_ascii_alphabetic() {
        true => format!("[{}{}]", c.to_ascii_uppercase(), c.to_ascii_lowercase()),
        false => c.to_string(),
    };
    format!("({})", Vec::from_iter(words.into_iter().map(|word| String::from_iter(word.chars().map(letter)))).join("|"))
}

impl Block {
    fn schema(&self) -> Value {
        let pins = Value::from_iter(self.inputs.iter().map(|(name, doc)| (name, json!({"description": doc}))));
        let names = any_case(self.inputs.iter().map(|(name, _)| name.as_str()).chain(["EN"]));
        let more = if self.is_extensible { "|^[A-Za-z]+[0-9]+$" } else { "" };
        let inputs =
            json!({"properties": pins, "propertyNames": {"pattern": format!("^{names}${more}|^<<$|{VARIABLE}")}});
        json!({
            "if": {"properties": {"type": {"const": self.name}}, "required": ["type"]},
            "then": {"properties": {"type": {"description": self.summary}, "inputs": inputs}},
        })
    }
}

impl Library<'_> {
    fn shape(&self, of: &Shape) -> Value {
        let text = |pattern: String| json!({"type": "string", "pattern": format!("{pattern}|{VARIABLE}")});
        let or_variable = |schema: Value| json!({"anyOf": [schema, {"type": "string", "pattern": VARIABLE}]});
        match of {
            Shape::Text => json!({"type": ["string", "number", "boolean"]}),
            Shape::Bool => or_variable(json!({"type": "boolean"})),
            Shape::Whole(min, max) => {
                json!({"anyOf": [{"type": "integer", "minimum": min, "maximum": max}, text("#|^[0-9][0-9_]*$".into())]})
            }
            Shape::Number => or_variable(json!({"type": "number"})),
            Shape::Duration => {
                let (prefix, unit) =
                    (any_case(["T", "TIME", "LT", "LTIME"]), any_case(["d", "h", "m", "s", "ms", "us", "ns"]));
                let mut schema = text(format!("^({prefix}#)?([0-9.][0-9._]* *{unit}[_ ]*)+$"));
                schema["examples"] = json!(["100ms", "1m30s"]);
                schema
            }
            // The user may write more blocks, so the list only suggests.
            Shape::BlockType => {
                json!({"anyOf": [{"enum": Vec::from_iter(self.blocks.iter().map(|block| &block.name))}, {"type": "string"}]})
            }
            Shape::DataType => {
                let is_free = |name: &&str| !self.own_types.iter().any(|own| own.eq_ignore_ascii_case(name));
                let foreign = any_case(FOREIGN_TYPES.split(' ').filter(is_free));
                let names = Scalar::ALL.into_iter().map(|scalar| scalar.name()).chain(["STRING"]);
                let examples = Vec::from_iter(names.chain(self.own_types.iter().copied()));
                json!({"type": "string", "examples": examples, "not": {"pattern": format!("(^| ){foreign}$")}})
            }
            Shape::Any => json!({}),
            Shape::Choice(choices) => or_variable(json!({"enum": choices})),
            Shape::List(item) => json!({"anyOf": [{"type": "array", "items": self.shape(item)}, self.shape(item)]}),
            Shape::Named(value) => json!({"type": ["object", "null"], "additionalProperties": self.shape(value)}),
            Shape::Either(shapes) => json!({"anyOf": Vec::from_iter(shapes.iter().map(|one| self.shape(one)))}),
            Shape::Block(keys) => {
                let mut schema = self.shape(&Shape::Section(keys));
                schema["allOf"] = self.blocks.iter().map(Block::schema).collect();
                schema
            }
            Shape::Section(keys) => {
                let property = |Key(name, value, doc): &Key| {
                    let mut schema = self.shape(value);
                    schema["description"] = (*doc).into();
                    (*name, schema)
                };
                let properties = Value::from_iter(keys.iter().map(property));
                json!({"type": ["object", "null"], "properties": properties, "additionalProperties": false})
            }
        }
    }
}
