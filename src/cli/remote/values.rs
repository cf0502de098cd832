//! `gateway get`, `set` and `watch`.

use std::io::Write;
use std::time::Duration;

use serde_json::{Value, json};

use super::client::{Client, escaped};
use super::{Remote, items, plain, red};
use crate::cli::{Failure, Outcome, reporting, tell, terminal};
use crate::value::literal;

/// The stream brings the status twice a second.
const SILENCE: Duration = Duration::from_secs(5);
/// The server takes a request of 32 KiB.
const NAMES_BYTES: usize = 30_000;

/// A variable, or all those of a block, a device or a struct.
fn find(client: &Client, name: &str) -> Result<Vec<Value>, Failure> {
    if name.is_empty() {
        return Err(Failure::Usage("a name is empty".into()));
    }
    let members = client.ask("GET", &format!("variables?prefix={}.", escaped(name)), "")?;
    match items(&members["variables"]) {
        [] => Ok(vec![client.get(&format!("variables/{}", escaped(name)))?.json()?]),
        members => Ok(members.to_vec()),
    }
}

fn find_all(client: &Client, names: &[String]) -> Result<Vec<Value>, Failure> {
    Ok(names.iter().map(|name| find(client, name)).collect::<Result<Vec<_>, _>>()?.concat())
}

/// The number behind a bad value is left out, so that nobody takes it for true.
fn line(variable: &Value) -> String {
    let field = |key: &str| plain(&variable[key]);
    let cause = variable.get("cause").filter(|cause| **cause != variable["name"]);
    let why = field("reason") + &cause.map_or(String::new(), |cause| format!(", at {}", plain(cause)));
    let yellow = |text: &str| terminal::paint(std::io::stdout(), terminal::YELLOW, text);
    let unit = if variable["type"] == "TIME" { "ms".to_owned() } else { field("unit") };
    let value = format!("{} {unit}", terminal::inert(&variable["value"].to_string())).trim_end().to_owned();
    let shown = match variable["quality"].as_str() {
        Some("good") => value,
        Some("uncertain") => format!("{value} {}", yellow(&format!("(uncertain: {why})"))),
        _ if variable.get("bad_elements").is_some() => {
            let is_bad = |index: usize| items(&variable["bad_elements"]).contains(&index.into());
            let element = |(index, value): (usize, &Value)| if is_bad(index) { red("bad") } else { plain(value) };
            let elements = Vec::from_iter(items(&variable["value"]).iter().enumerate().map(element));
            format!("[{}] ({why})", elements.join(","))
        }
        _ => red(&format!("bad: {why}")),
    };
    let forced = if variable["forced"] == true { format!(" {}", yellow("(forced)")) } else { String::new() };
    format!("{} = {shown}{forced}", field("name"))
}

pub fn get(remote: &Remote, names: &[String]) -> Outcome {
    let variables = find_all(&remote.client, names)?;
    remote.print(&json!({"variables": variables}), |out| {
        Ok(variables.iter().try_for_each(|variable| writeln!(out, "{}", line(variable)))?)
    })
}

pub fn set(remote: &Remote, name: &str, text: &str) -> Outcome {
    let route = format!("variables/{}", escaped(name));
    let variable = remote.client.ask("GET", &route, "")?;
    let ty = plain(&variable["type"]);
    let value = match literal::time(text).filter(|_| variable["unit"] == "s" && ty.ends_with("REAL")) {
        Some(time) => time.seconds().into(),
        None if variable["value"].is_array() || variable["value"].is_object() => {
            let list = || reporting(|report| crate::config::plain_value(text, report));
            serde_json::from_str(text).or_else(|_| list())?
        }
        None => text.into(),
    };
    let written = remote.client.ask("PUT", &format!("{route}?text=true"), &json!({"value": value}).to_string())?;
    remote.print(&written, |out| Ok(writeln!(out, "{}", line(&written))?))
}

pub fn watch(remote: &Remote, names: &[String]) -> Outcome {
    let client = &remote.client;
    let variables = match names {
        [] => items(&client.ask("GET", "variables?main=true", "")?["variables"]).to_vec(),
        names => find_all(client, names)?,
    };
    let names = Vec::from_iter(variables.iter().map(|variable| plain(&variable["name"])));
    let query = escaped(&names.join(","));
    if names.is_empty() || query.len() > NAMES_BYTES {
        return Err(format!("there are {} variables to watch: name some", names.len()).into());
    }
    let mut stream = client.send("GET", &format!("stream?names={query}"), "", SILENCE)?;
    if stream.status != 200 {
        return stream.json().map(drop);
    }
    let mut reloads = Value::Null;
    while let Some(text) = stream.line().map_err(|why| format!("the gateway is lost: {why}"))? {
        let Some(event) = text.strip_prefix("data: ").and_then(|data| serde_json::from_str::<Value>(data).ok()) else {
            continue;
        };
        if let Some(count) = event.get("reloads") {
            if ![&Value::Null, count].contains(&&std::mem::replace(&mut reloads, count.clone())) {
                tell_of_removed(client, &names)?;
            }
            continue;
        }
        for variable in items(&event["variables"]) {
            remote.print(variable, |out| Ok(writeln!(out, "{}  {}", plain(&event["timestamp"]), line(variable))?))?;
        }
    }
    Err("the gateway has closed the connection".to_owned().into())
}

/// Their silence would pass for a steady value.
fn tell_of_removed(client: &Client, names: &[String]) -> Outcome {
    for name in names {
        if client.get(&format!("variables/{}", escaped(name)))?.status == 404 {
            tell(&format!("`{name}` has left the config\n"));
        }
    }
    Ok(())
}
