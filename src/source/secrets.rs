//! Hides passwords and tokens in errors, and in the source lines that they show. It works on text, which need not be
//! valid YAML, and would rather hide too much.

use std::borrow::Cow;
use std::ops::Range;

const ROLES: [&str; 3] = ["viewer", "operator", "engineer"];
const USER_KEYS: [&str; 4] = ["role", "password", "password_hash", "token"];
const SECRET_WORDS: [&str; 16] = [
    "pass",
    "passwd",
    "passphrase",
    "passcode",
    "pwd",
    "psw",
    "pswd",
    "pw",
    "secret",
    "token",
    "apikey",
    "credential",
    "credentials",
    "login",
    "auth",
    "kennwort",
];

/// A text of the same length in bytes, so that places in it stay where they are.
pub struct Masked<'a> {
    pub text: Cow<'a, str>,
    original: &'a str,
    /// Where each secret most likely is. More than that may be masked.
    secrets: Vec<Range<usize>>,
}

impl<'a> Masked<'a> {
    pub fn plain(text: &'a str) -> Self {
        Self { text: text.into(), original: text, secrets: Vec::new() }
    }

    pub fn new(text: &'a str) -> Self {
        let (mut out, mut secrets, anchors) = (String::with_capacity(text.len()), Vec::new(), secret_anchors(text));
        // The indentation of `users:`, and of a password whose value may go on below it.
        let (mut users, mut open_secret, mut lacks_value) = (None, None, false);
        for line in text.split_inclusive('\n') {
            if line.trim().is_empty() {
                out.push_str(line);
                continue;
            }
            let indent = line.len() - line.trim_start().len();
            let begins_users =
                line.match_indices(':').any(|(at, _)| key_before(&line[..at]).eq_ignore_ascii_case("users"));
            users = users.filter(|outer| indent > *outer || !line.contains(':') || line.trim_start().starts_with('#'));
            users = users.or(begins_users.then_some(indent));
            let in_users = users.is_some();
            let is_stray_value = lacks_value && !line.trim_start().trim_start_matches(is_of_key).starts_with(':');
            open_secret = open_secret.filter(|outer| indent > *outer || is_stray_value);
            let anchored = anchors.iter().filter_map(|anchor| Some(line.find(anchor)? + anchor.len()));
            let start = anchored.chain(open_secret.map(|_| indent)).chain(secret_start(line, in_users)).min();
            open_secret = open_secret.or(start.map(|_| indent));
            let (plain, secret) = line.split_at(start.unwrap_or(line.len()));
            lacks_value = start.is_some() && secret.trim().is_empty();
            out.push_str(without_logins(line).get(..plain.len()).unwrap_or(plain));
            secrets.extend(start.map(|_| out.len()..out.len() + value_len(secret)));
            for word in secret.split_inclusive(char::is_whitespace) {
                let (core, bare) = (word.trim_end(), word.trim_end().trim_end_matches([',', '}']));
                let is_harmless =
                    ROLES.contains(&bare) || core.strip_suffix(':').is_some_and(|key| USER_KEYS.contains(&key));
                out.push_str(&if is_harmless { word.to_owned() } else { "*".repeat(core.len()) + &word[core.len()..] });
            }
        }
        Self { text: out.into(), original: text, secrets }
    }

    /// `message` is about the text at `place`, and quotes from it between backticks.
    pub fn scrub(&self, message: &str, place: Range<usize>) -> String {
        let is_secret = self.secrets.iter().any(|secret| secret.start < place.end && place.start < secret.end);
        let there = self.original.get(place).filter(|_| is_secret).unwrap_or_default();
        let whole = format!("`{there}`");
        let message = if there.contains('`') { message.replace(&whole, "`***`") } else { message.to_owned() };
        let message = if message.contains("://") { without_logins(&message).into_owned() } else { message };
        let piece = |(index, piece): (usize, &str)| match secret_start(piece, false) {
            _ if index % 2 == 0 => without_logins(piece).into_owned(),
            Some(start) if start < piece.len() => format!("{}***", without_logins(&piece[..start])),
            None if is_secret && there.contains(piece) && !USER_KEYS.contains(&piece) => "***".to_owned(),
            _ => without_logins(&format!("'{piece}"))[1..].to_owned(),
        };
        message.split('`').enumerate().map(piece).collect::<Vec<_>>().join("`")
    }
}

fn is_of_key(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn key_before(text: &str) -> &str {
    text.trim_end_matches(|c: char| c.is_whitespace() || ['"', '\''].contains(&c))
        .rsplit(|c: char| !is_of_key(c))
        .next()
        .unwrap_or_default()
}

fn is_like_password(key: &str) -> bool {
    (6..=10).contains(&key.len()) && strsim::osa_distance(&key.to_ascii_lowercase(), "password") <= 2
}

fn is_secret_key(key: &str) -> bool {
    let key = key.to_ascii_lowercase();
    key.contains("passw")
        || key.ends_with("erpass")
        || key.split('_').any(|word| SECRET_WORDS.contains(&word) || is_like_password(word))
}

/// Among the users any value may be a secret, even under a misspelt key.
fn secret_start(line: &str, in_users: bool) -> Option<usize> {
    let is_separator = |c: char| c.is_whitespace() || [':', '=', ';'].contains(&c);
    line.match_indices(is_separator).find_map(|(at, separator)| {
        let (before, start) = (&line[..at], at + separator.len());
        if separator.trim().is_empty() && before.ends_with(char::is_whitespace) {
            return None;
        }
        let (key, value) = (key_before(before), line[start..].trim_start());
        let is_secret = match separator {
            _ if ![":", "="].contains(&separator) => {
                (is_like_password(key) || ["token", "pass"].contains(&key))
                    && !value.is_empty()
                    && !value.starts_with([':', '='])
            }
            _ if in_users => {
                key != "role" && (is_secret_key(key) || !(value.is_empty() || value.starts_with(['{', '#'])))
            }
            // A variable or a block may have such a name.
            _ => is_secret_key(key) && !(value.starts_with('{') && value.contains("type")),
        };
        is_secret.then_some(start)
    })
}

/// Up to the next key in the same line.
fn value_len(rest: &str) -> usize {
    let is_key = |after: &str| after.trim_start_matches(is_of_key).starts_with(": ");
    rest.match_indices(", ").find(|(at, _)| is_key(&rest[at + 2..])).map_or(rest.len(), |(at, _)| at)
}

/// The `&name` of each `password: *name`.
fn secret_anchors(text: &str) -> Vec<String> {
    const MOST: usize = 100;
    let alias = |line: &str| {
        let name = line[secret_start(line, false)?..].trim_start().strip_prefix('*')?;
        let name = name.split([' ', '\t', ',', '}']).next()?;
        Some([format!("&{name} "), format!("&{name}\t")])
    };
    text.lines().filter(|line| line.contains('*')).filter_map(alias).take(MOST).flatten().collect()
}

/// Hides the `user:password` before the `@` of an address.
fn without_logins(text: &str) -> Cow<'_, str> {
    let Some(end) = text.rfind('@') else { return text.into() };
    let quoted = text[..end].rfind(['"', '\'']).filter(|at| !text[at + 1..end].contains(": "));
    let word = quoted.or(text[..end].rfind(' ')).map_or(0, |at| at + 1);
    let start = text[..end].find("://").map(|at| at + 3).or(text[word..end].contains(':').then_some(word));
    start.map_or(text.into(), |start| format!("{}{}{}", &text[..start], "*".repeat(end - start), &text[end..]).into())
}
