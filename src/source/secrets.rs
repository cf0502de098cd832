//! Hides passwords and tokens in the source lines that errors show. It works on text, which need not be valid YAML.

use std::borrow::Cow;

const ROLES: [&str; 3] = ["viewer", "operator", "engineer"];
const USER_KEYS: [&str; 4] = ["role", "password", "password_hash", "token"];

/// The same length in bytes, so that places in it stay where they are.
pub fn masked(text: &str) -> Cow<'_, str> {
    if !text.contains("pass") && !text.contains("users") {
        return text.into();
    }
    let (mut out, mut in_users) = (String::with_capacity(text.len()), false);
    // The indentation of a password whose value may go on below it.
    let mut open_secret = None;
    for line in text.split_inclusive('\n') {
        let indent = line.len() - line.trim_start().len();
        if indent == 0
            && line
                .split_once(':')
                .is_some_and(|(key, _)| key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'))
        {
            in_users = line.starts_with("users");
        }
        open_secret = open_secret.filter(|outer| indent > *outer);
        let start = if open_secret.is_some() { Some(indent) } else { secret_start(line, in_users) };
        open_secret = open_secret.or(start.map(|_| indent));
        let (plain, secret) = line.split_at(start.unwrap_or(line.len()));
        out.push_str(plain);
        for word in secret.split_inclusive(char::is_whitespace) {
            let (core, bare) = (word.trim_end(), word.trim_end().trim_end_matches([',', '}']));
            let is_harmless =
                ROLES.contains(&bare) || core.strip_suffix(':').is_some_and(|key| USER_KEYS.contains(&key));
            out.push_str(&if is_harmless { word.to_owned() } else { "*".repeat(core.len()) + &word[core.len()..] });
        }
    }
    out.into()
}

/// Among the users any value may be a secret, even under a misspelt key.
fn secret_start(line: &str, in_users: bool) -> Option<usize> {
    line.match_indices([':', '=']).map(|(at, _)| at).find_map(|at| {
        let key =
            line[..at].trim_end_matches(['"', '\'', ' ']).rsplit(|c: char| !c.is_alphanumeric() && c != '_').next()?;
        let value = line[at + 1..].trim();
        let is_secret = match in_users {
            true => key != "role" && (USER_KEYS.contains(&key) || !(value.is_empty() || value.starts_with(['{', '#']))),
            false => {
                matches!(key, "password" | "password_hash" | "passwd" | "pasword" | "token") && !value.starts_with('{')
            }
        };
        is_secret.then_some(at + 1)
    })
}
