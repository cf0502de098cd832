//! `users:`, `anonymous:` and `modbus.write_from`.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::net::IpAddr;

use ipnet::IpNet;

use super::node::{Entry, Node};
use super::section::{Key, Section, Shape};
use crate::source::diagnostic::Report;

/// Each may do all that the one before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Nobody,
    Viewer,
    Operator,
    Engineer,
}

#[derive(Clone, PartialEq, Hash)]
pub struct Secret(pub String);

#[derive(Clone, Debug)]
pub struct User {
    pub name: String,
    pub role: Role,
    pub password: Option<Secret>,
    pub password_hash: Option<Secret>,
    pub token: Option<Secret>,
    /// Changes with the secrets, so that a login with old ones ends.
    pub stamp: u64,
}

#[derive(Clone, Debug)]
pub struct Access {
    pub users: Vec<User>,
    pub anonymous: Option<Role>,
}

const ROLES: &[&str] = &["nobody", "viewer", "operator", "engineer"];
pub const USERS: Key = Key("users", Shape::Named(&Shape::Section(USER_KEYS)), "Who may log in over HTTP and OPC UA.");
pub const ANONYMOUS: Key = Key(
    "anonymous",
    Shape::Choice(ROLES),
    "The role of a client with no login. Default: nobody if there are users; else engineer on loopback, and viewer elsewhere.",
);
const USER_KEYS: &[Key] = &[
    Key(
        "role",
        Shape::Choice(ROLES.split_at(1).1),
        "A viewer reads; an operator also writes; an engineer also forces, reloads, stops and starts.",
    ),
    Key("password", Shape::Text, "For HTTP Basic and OPC UA."),
    Key("password_hash", Shape::Text, "In its place: the output of `gateway hash-password`, in quotes."),
    Key("token", Shape::Text, "An HTTP bearer token."),
];

impl Role {
    const ALL: [Role; 4] = [Role::Nobody, Role::Viewer, Role::Operator, Role::Engineer];

    pub fn name(self) -> &'static str {
        ROLES[self as usize]
    }

    fn read(section: &Section, key: &str, report: &mut Report) -> Option<Role> {
        section.choice(key, report).and_then(|name| Self::ALL.into_iter().find(|role| role.name() == name))
    }
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("…")
    }
}

impl Secret {
    /// Its error does not repeat what is there.
    pub fn read(section: &Section, key: &str, report: &mut Report) -> Option<Secret> {
        let node = section.get(key)?;
        let text = node.as_text().filter(|text| !text.is_empty());
        if text.is_none() {
            report.error(node.span, format!("`{key}` must be text, and not empty")).help("put it in quotes");
        }
        text.map(|text| Secret(text.to_owned()))
    }
}

impl Access {
    pub fn read(root: &Section, report: &mut Report) -> Self {
        let mut users: Vec<User> = Vec::new();
        for entry in root.entries("users", report) {
            let Some(user) = User::read(entry, report) else { continue };
            if users.iter().any(|other| other.token.is_some() && other.token == user.token) {
                report.error(entry.key.span, "another user has the same token");
            }
            users.push(user);
        }
        Self { users, anonymous: Role::read(root, "anonymous", report) }
    }
}

impl User {
    fn read(entry: &Entry, report: &mut Report) -> Option<User> {
        let (name, span) = (entry.key.value.to_string(), entry.key.span);
        // An unknown key may be the rest of a password with a comma in it, so it is not named.
        let is_known = |entry: &Entry| USER_KEYS.iter().any(|key| key.0 == &*entry.key.value);
        if !entry.value.is_map() || !entry.value.entries(report).iter().all(is_known) {
            report
                .error(span, "a user has only the keys `role`, `password`, `password_hash` and `token`")
                .help("a secret with a comma in it needs quotes");
            return None;
        }
        let section = Section::read(&entry.value, USER_KEYS, report);
        let [password, password_hash, token] =
            ["password", "password_hash", "token"].map(|key| Secret::read(&section, key, report));
        let is_argon2 = |hash: &Secret| {
            argon2::password_hash::phc::PasswordHash::new(&hash.0)
                .is_ok_and(|hash| hash.hash.is_some() && hash.algorithm.as_str().starts_with("argon2"))
        };
        let complaints = [
            (
                name.is_empty() || name.contains(':') || name.contains(char::is_control),
                "a user's name is one line with no colon",
            ),
            (password.is_some() && password_hash.is_some(), "give `password` or `password_hash`, not both"),
            (
                ["password", "password_hash", "token"].iter().all(|key| section.get(key).is_none()),
                "a user needs `password`, `password_hash` or `token`",
            ),
            (
                password_hash.as_ref().is_some_and(|hash| !is_argon2(hash)),
                "`password_hash` is not what `gateway hash-password` prints",
            ),
        ];
        complaints.iter().filter(|(applies, _)| *applies).for_each(|(_, complaint)| _ = report.error(span, *complaint));
        section.require("role", span, report);
        let stamp = BuildHasherDefault::<DefaultHasher>::default().hash_one((&password, &password_hash, &token));
        Some(User { stamp, name, role: Role::read(&section, "role", report)?, password, password_hash, token })
    }
}

pub fn networks(list: &Node, report: &mut Report) -> Vec<IpNet> {
    let parse = |text: &str| text.parse().ok().or_else(|| Some(text.parse::<IpAddr>().ok()?.into()));
    list.items()
        .iter()
        .filter_map(|item| item.parse("an address, or a network such as 10.0.0.0/24", report, parse))
        .collect()
}
