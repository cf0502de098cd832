//! `${NAME}` and `${NAME:-default}`.

use crate::value::Name;

/// `text` with its variables filled in, or a message and a help for each that cannot be.
pub fn substitute(text: &str, lookup: impl Fn(&str) -> Option<String>) -> Result<String, Vec<(String, String)>> {
    let (mut out, mut complaints, mut rest) = (String::new(), Vec::new(), text);
    while let Some((before, after)) = rest.split_once("${") {
        rest = after;
        if let Some(before) = before.strip_suffix('$') {
            out.extend([before, "${"]);
            continue;
        }
        out.push_str(before);
        let reference = after.split_once('}').map(|(inside, after)| match inside.split_once(":-") {
            Some((name, default)) => (name, Some(default), after),
            None => (inside, None, after),
        });
        let Some((name, default, after)) = reference.filter(|(name, ..)| Name::is_identifier(name)) else {
            let help = "write ${NAME} or ${NAME:-default}, or $${ for a plain ${".to_owned();
            complaints.push(("`${` starts an environment variable".to_owned(), help));
            continue;
        };
        rest = after;
        // As in a shell, the default also stands in for an empty value.
        match lookup(name).filter(|value| !value.is_empty() || default.is_none()).as_deref().or(default) {
            Some(value) => out.push_str(value),
            None => complaints.push((
                format!("the environment variable `{name}` is not set"),
                "set it, or give a default, as in ${NAME:-value}".to_owned(),
            )),
        }
    }
    if complaints.is_empty() { Ok(out + rest) } else { Err(complaints) }
}

#[cfg(test)]
mod tests;
