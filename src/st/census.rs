//! Counts what a huge file asks for without parsing it, which would take seconds and gigabytes.

use crate::limits;

/// Less text cannot be past a limit.
const LEAST_BYTES: usize = 2 * limits::VARIABLES;

/// The limit that `text` is past, if it is sure to be.
pub fn excess(text: &str) -> Option<String> {
    let (mut rest, mut is_declaring) = (Some(text.as_bytes()).filter(|text| text.len() > LEAST_BYTES)?, false);
    let (mut operations, mut variables, mut in_statement, mut names) = (0, 0, 0_usize, 1);
    while let [first, after @ ..] = rest {
        let past = |end: &[u8]| memchr::memmem::find(after, end).map_or(&[][..], |at| &after[at + end.len()..]);
        let here = std::mem::replace(&mut rest, after);
        match (first, after.first()) {
            (b'(', Some(b'*')) => rest = past(b"*)"),
            (b'/', Some(b'*')) => rest = past(b"*/"),
            (b'/', Some(b'/')) => rest = past(b"\n"),
            (b'\'' | b'"', _) => rest = past(&[*first]),
            (b'A'..=b'Z' | b'a'..=b'z' | b'_', _) => {
                let word;
                (word, rest) =
                    here.split_at(here.iter().take_while(|c| c.is_ascii_alphanumeric() || **c == b'_').count());
                let is_among = |words: &[&str]| words.iter().any(|other| other.as_bytes().eq_ignore_ascii_case(word));
                is_declaring = (is_declaring || is_among(&["VAR", "VAR_INPUT", "VAR_OUTPUT", "VAR_GLOBAL"]))
                    && !is_among(&["END_VAR"]);
                in_statement += usize::from(is_among(&["AND", "OR", "XOR", "NOT", "MOD", "THEN", "DO"]));
            }
            (b',', _) if is_declaring => names += 1,
            // The commas after a colon are those of a value.
            (b':', next) if is_declaring && next != Some(&b'=') => variables += names,
            (b';', _) if is_declaring => (names, in_statement) = (1, 0),
            (b';', _) => operations += 1 + std::mem::take(&mut in_statement).max(1),
            (b':' | b'<' | b'>' | b'=' | b'*', Some(b'=' | b'>' | b'*')) => {
                (in_statement, rest) = (in_statement + usize::from(!b":=".contains(first)), &after[1..]);
            }
            (b'+' | b'-' | b'*' | b'/' | b'<' | b'>' | b'=' | b'&', _) => in_statement += 1,
            _ => {}
        }
        if operations > limits::CODE_SIZE {
            return Some(format!("{} operations", limits::CODE_SIZE));
        } else if variables > limits::VARIABLES {
            return Some(format!("{} variables and pins", limits::VARIABLES));
        }
    }
    None
}
